# All that a member needs but byzopt's own source, which changes more often and is added at /source.
# If the build's context holds wheels, nothing is downloaded.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}

COPY Dockerfile *.whl /wheels/
ARG REQUIREMENTS
RUN python3 -m venv --system-site-packages /venv \
 && printf '%b\n' "$REQUIREMENTS" > /venv/requirements.txt \
 && if ls /wheels/*.whl > /dev/null 2>&1; then printf '[global]\nno-index = true\n' > /venv/pip.conf; fi \
 && /venv/bin/pip install --no-cache-dir --disable-pip-version-check \
      --find-links /wheels --requirement /venv/requirements.txt \
 && install -d -o 10001 -g 10001 -m 700 /bundle /results

# PyTorch from an index of its own, if one was named. The next step adds what it depends on.
ARG TORCH_REQUIREMENTS
RUN [ -z "$TORCH_REQUIREMENTS" ] \
 || { echo "$TORCH_REQUIREMENTS" | python3 -m base64 -d > /venv/torch.txt \
      && PIP_NO_INDEX=false /venv/bin/pip install --no-cache-dir --disable-pip-version-check \
           --no-deps --requirement /venv/torch.txt; }

# The plugins' requirements.txt, in base64 so that nothing but pip interprets it.
ARG PLUGIN_REQUIREMENTS
RUN [ -z "$PLUGIN_REQUIREMENTS" ] \
 || { echo "$PLUGIN_REQUIREMENTS" | python3 -m base64 -d > /venv/plugins.txt \
      && /venv/bin/pip install --no-cache-dir --disable-pip-version-check \
           --find-links /wheels --requirement /venv/plugins.txt; }

ENV PATH=/venv/bin:$PATH PYTHONUNBUFFERED=1 HOME=/tmp BYZOPT_CONTAINER=1
# /source holds the packages, or else is a checkout or a Compose project, with a folder for each.
ENV PYTHONPATH=/source:/source/deploy:/source/planner:/source/agent:/source/coordinator:/source/algorithms:/source/formats:/source/model:/source/proto
LABEL byzopt.image=1
USER 10001:10001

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

# The plugins' requirements.txt, in base64 so that nothing but pip interprets it.
ARG PLUGIN_REQUIREMENTS
RUN [ -z "$PLUGIN_REQUIREMENTS" ] \
 || { echo "$PLUGIN_REQUIREMENTS" | python3 -m base64 -d > /venv/plugins.txt \
      && /venv/bin/pip install --no-cache-dir --disable-pip-version-check \
           --find-links /wheels --requirement /venv/plugins.txt; }

ENV PATH=/venv/bin:$PATH PYTHONPATH=/source PYTHONUNBUFFERED=1 HOME=/tmp BYZOPT_CONTAINER=1
LABEL byzopt.image=1
USER 10001:10001

# All that a member needs but byzopt's own source, which changes more often and is added at /source.
# If the build's context holds wheels, nothing is downloaded.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}

ARG REQUIREMENTS
COPY . /wheels
RUN python3 -m venv --system-site-packages /venv \
 && printf '%s\n' "$REQUIREMENTS" > /venv/requirements.txt \
 && if ls /wheels/*.whl > /dev/null 2>&1; then export PIP_NO_INDEX=1; fi \
 && /venv/bin/pip install --no-cache-dir --disable-pip-version-check \
      --find-links /wheels --requirement /venv/requirements.txt \
 && install -d -o 10001 -g 10001 -m 700 /bundle /results

ENV PATH=/venv/bin:$PATH PYTHONPATH=/source PYTHONUNBUFFERED=1 HOME=/tmp BYZOPT_CONTAINER=1
LABEL byzopt.image=1
USER 10001:10001

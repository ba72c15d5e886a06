# A coordinator, and a container for each agent. Written by `byzopt prepare --compose`.
#
#   docker compose run --rm coordinator             # prints the verdict; results go to runs/
#   docker compose --profile watch up --detach      # or in the background, with a live page
#   docker compose --profile watch down --volumes   # removes containers, networks and keys
#
# Before `down`, either of the first two resumes a run that was interrupted.
# With Compose 1.29, write docker-compose. Set the variables below in .env, and put other changes
# in docker-compose.override.yml.

x-common: &common
  image: byzopt-dependencies:compose-41610dfaa077
  pull_policy: never
  labels: &labels
    byzopt.run: compose
  init: true
  cap_drop:
  - ALL
  security_opt:
  - no-new-privileges
  environment:
    BYZOPT_LOG: ${BYZOPT_LOG:-text}
    BYZOPT_REVISION: ${BYZOPT_REVISION:-none}
    BYZOPT_OWN_IMAGE: byzopt-dependencies:compose-41610dfaa077
  depends_on:
    setup:
      condition: service_completed_successfully
x-member: &member
  <<: *common
  restart: on-failure
  healthcheck:
    test: test $$(($$(date +%s) - $$(stat -c %Y /tmp/alive))) -lt 10
    interval: 10s
    retries: 1
    start_period: 5m
  cpus: ${BYZOPT_CPUS:-0}
  mem_limit: ${BYZOPT_MEMORY:-0}
services:
  setup:
    image: byzopt-dependencies:compose-41610dfaa077
    pull_policy: never
    labels: *labels
    build:
      context: ${WHEELS:-./deploy/byzopt_deploy/containers/dependencies}
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
        REQUIREMENTS: |
          blake3>=1.0
          charset-normalizer>=2.0.12
          click>=8.0
          cryptography>=40
          defusedxml>=0.7.1
          docker>=7.2
          grpcio>=1.62
          jinja2>=3.0
          loky>=3.3
          matplotlib>=3.8.4
          msgspec>=0.18
          networkx>=3.2
          numpy>=2.0
          openpyxl>=3.0.10
          prometheus-client>=0.17
          protobuf>=4.25.1
          pydantic>=2.7
          pyyaml>=6
          rich>=12
          scipy>=1.13
          threadpoolctl>=3.0
          tomli-w>=1.0
          uvloop>=0.18
    command: python -m byzopt_deploy.compose.setup
    user: root
    network_mode: none
    environment:
      BYZOPT_LOG: ${BYZOPT_LOG:-text}
      PYTHONPATH: /project:/project/deploy:/project/planner:/project/agent:/project/coordinator:/project/algorithms:/project/formats:/project/model:/project/proto
      PYTHONDONTWRITEBYTECODE: '1'
    volumes:
    - .:/project:ro
    - ./runs:/runs
    - source:/source
    - coordinator:/volumes/coordinator
    - agent-0:/volumes/agent-0
    - agent-1:/volumes/agent-1
    - agent-2:/volumes/agent-2
    - agent-3:/volumes/agent-3
    - agent-4:/volumes/agent-4
    - agent-5:/volumes/agent-5
    - agent-6:/volumes/agent-6
  coordinator:
    <<: *member
    hostname: coordinator
    working_dir: /
    command: python -m byzopt_deploy.compose.coordinator
    restart: on-failure:3
    depends_on:
    - agent-0
    - agent-1
    - agent-2
    - agent-3
    - agent-4
    - agent-5
    - agent-6
    volumes:
    - source:/source:ro
    - coordinator:/bundle:ro
    - ./runs:/runs
  agent-0:
    <<: *member
    command: python -m byzopt_deploy.compose.agent agent-0 /log/log
    volumes:
    - source:/source:ro
    - agent-0:/bundle:ro
    - ./runs/.logs/agent-0:/log
  agent-1:
    <<: *member
    command: python -m byzopt_deploy.compose.agent agent-1 /log/log
    volumes:
    - source:/source:ro
    - agent-1:/bundle:ro
    - ./runs/.logs/agent-1:/log
  agent-2:
    <<: *member
    command: python -m byzopt_deploy.compose.agent agent-2 /log/log
    volumes:
    - source:/source:ro
    - agent-2:/bundle:ro
    - ./runs/.logs/agent-2:/log
  agent-3:
    <<: *member
    command: python -m byzopt_deploy.compose.agent agent-3 /log/log
    volumes:
    - source:/source:ro
    - agent-3:/bundle:ro
    - ./runs/.logs/agent-3:/log
  agent-4:
    <<: *member
    command: python -m byzopt_deploy.compose.agent agent-4 /log/log
    volumes:
    - source:/source:ro
    - agent-4:/bundle:ro
    - ./runs/.logs/agent-4:/log
  agent-5:
    <<: *member
    command: python -m byzopt_deploy.compose.agent agent-5 /log/log
    volumes:
    - source:/source:ro
    - agent-5:/bundle:ro
    - ./runs/.logs/agent-5:/log
  agent-6:
    <<: *member
    command: python -m byzopt_deploy.compose.agent agent-6 /log/log
    volumes:
    - source:/source:ro
    - agent-6:/bundle:ro
    - ./runs/.logs/agent-6:/log
  watch:
    <<: *common
    profiles:
    - watch
    command: python -m byzopt watch /project --listen 0.0.0.0:8740 --allow-host watch
    restart: unless-stopped
    networks:
    - watch
    ports:
    - 127.0.0.1:${BYZOPT_PORT:-8740}:8740
    volumes:
    - source:/source:ro
    - ./runs:/project/runs:ro
networks:
  default:
    internal: true
    labels: *labels
  watch:
    labels: *labels
volumes:
  source:
    labels: *labels
  coordinator:
    labels: *labels
  agent-0:
    labels: *labels
  agent-1:
    labels: *labels
  agent-2:
    labels: *labels
  agent-3:
    labels: *labels
  agent-4:
    labels: *labels
  agent-5:
    labels: *labels
  agent-6:
    labels: *labels

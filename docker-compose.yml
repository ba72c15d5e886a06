# A coordinator, and a container for each agent. Written by `byzopt prepare --compose`.
#
#   docker compose run --rm coordinator   # prints the verdict; results go to runs/
#   docker compose down --volumes         # removes the containers, the network and the keys
#
# Before `down`, the first command resumes a run that was interrupted.
# With Compose 1.29, write docker-compose. BASE_IMAGE and WHEELS replace the downloads.

x-member: &member
  image: byzopt-dependencies:compose-107cab52acee
  pull_policy: never
  labels: &labels
    byzopt.run: compose
  init: true
  cap_drop:
  - ALL
  security_opt:
  - no-new-privileges
  depends_on:
    setup:
      condition: service_completed_successfully
services:
  setup:
    image: byzopt-dependencies:compose-107cab52acee
    pull_policy: never
    build:
      context: ${WHEELS:-./deploy/byzopt_deploy/containers/dependencies}
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
        REQUIREMENTS: |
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
          protobuf>=4.25.1
          pydantic>=2.7
          pyyaml>=6
          rich>=12
          scipy>=1.13
          threadpoolctl>=3.0
          tomli-w>=1.0
          uvloop>=0.18
    command: python -m byzopt_deploy.containers.setup
    user: root
    network_mode: none
    environment:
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
    labels: *labels
  coordinator:
    <<: *member
    hostname: coordinator
    working_dir: /
    command: sh -c 'exec python -m byzopt coordinator /bundle --out $$(cat /bundle/out) --resume'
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
    command: sh -c 'exec python -m byzopt_deploy.containers.entry agent-0 >> /log/log 2>&1'
    volumes:
    - source:/source:ro
    - agent-0:/bundle:ro
    - ./runs/.logs/agent-0:/log
  agent-1:
    <<: *member
    command: sh -c 'exec python -m byzopt_deploy.containers.entry agent-1 >> /log/log 2>&1'
    volumes:
    - source:/source:ro
    - agent-1:/bundle:ro
    - ./runs/.logs/agent-1:/log
  agent-2:
    <<: *member
    command: sh -c 'exec python -m byzopt_deploy.containers.entry agent-2 >> /log/log 2>&1'
    volumes:
    - source:/source:ro
    - agent-2:/bundle:ro
    - ./runs/.logs/agent-2:/log
  agent-3:
    <<: *member
    command: sh -c 'exec python -m byzopt_deploy.containers.entry agent-3 >> /log/log 2>&1'
    volumes:
    - source:/source:ro
    - agent-3:/bundle:ro
    - ./runs/.logs/agent-3:/log
  agent-4:
    <<: *member
    command: sh -c 'exec python -m byzopt_deploy.containers.entry agent-4 >> /log/log 2>&1'
    volumes:
    - source:/source:ro
    - agent-4:/bundle:ro
    - ./runs/.logs/agent-4:/log
  agent-5:
    <<: *member
    command: sh -c 'exec python -m byzopt_deploy.containers.entry agent-5 >> /log/log 2>&1'
    volumes:
    - source:/source:ro
    - agent-5:/bundle:ro
    - ./runs/.logs/agent-5:/log
  agent-6:
    <<: *member
    command: sh -c 'exec python -m byzopt_deploy.containers.entry agent-6 >> /log/log 2>&1'
    volumes:
    - source:/source:ro
    - agent-6:/bundle:ro
    - ./runs/.logs/agent-6:/log
networks:
  default:
    internal: true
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

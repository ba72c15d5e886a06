PYTHON ?= python3
BIN := .venv/bin
RUNNABLE := .venv/runnable
READY := .venv/ready
APART := torch or namespaces or containers
GENERATOR := .venv/generator/ready
PROTOC := .venv/generator/bin/python -m grpc_tools.protoc -Iproto proto/byzopt_proto/wire.proto

# Tests start hundreds of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-torch test-namespaces test-containers test-swarm test-kubernetes
.PHONY: kubernetes-cases test-all check stubs docs bench

run: $(RUNNABLE)
	@$(BIN)/byzopt run

test: $(READY)
	$(BIN)/pytest -q -n 2 -m "not (slow or $(APART))"

test-slow: $(READY)
	$(BIN)/pytest -q -n 2 -m "slow and not ($(APART))"

test-containers: $(READY)
	$(BIN)/pytest -q -m "containers and not (swarm or kubernetes)" tests/deploy

test-swarm: $(READY)
	$(BIN)/pytest -q -m swarm tests/deploy

test-kubernetes: $(READY)
	$(BIN)/pytest -q -m kubernetes tests/deploy

kubernetes-cases:
	.ci/run kubernetes-cases

test-torch: $(READY)
	$(BIN)/pip install --quiet --no-compile --editable '.[torch]'
	$(BIN)/pytest -q -m torch

test-namespaces: $(READY)
	$(BIN)/pytest -q -n 2 -m namespaces

test-all: test test-slow test-torch test-namespaces test-containers test-swarm test-kubernetes

bench: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

check: $(READY) $(GENERATOR)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	@fresh=$$(mktemp -d) && trap 'rm -r $$fresh' EXIT && \
	  $(PROTOC) --python_out=$$fresh --pyi_out=$$fresh && \
	  for stub in wire_pb2.py wire_pb2.pyi; do \
	    diff $$fresh/byzopt_proto/$$stub proto/byzopt_proto/$$stub || \
	      { echo "$$stub does not match wire.proto: run 'make stubs'"; exit 1; }; \
	  done

docs: $(READY)
	$(BIN)/python -m tools.reference > docs/scenario.md

stubs: $(GENERATOR)
	$(PROTOC) --python_out=proto --pyi_out=proto

# The oldest generator gives stubs that every allowed protobuf loads. It pins protobuf, so it has its own venv.
$(GENERATOR):
	$(PYTHON) -m venv .venv/generator
	.venv/generator/bin/pip install --quiet grpcio-tools==1.62.3 'setuptools<81'
	@touch $@

$(RUNNABLE): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(RUNNABLE)

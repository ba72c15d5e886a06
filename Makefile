PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
PROTOC := $(BIN)/python -m grpc_tools.protoc -Iproto proto/byzopt_proto/wire.proto

.PHONY: run test test-containers check stubs docs bench

run: $(READY)
	@$(BIN)/byzopt run

test: $(READY)
	$(BIN)/pytest -q -n 2 -m "not containers"

test-containers: $(READY)
	$(BIN)/pytest -q -m containers

bench: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

check: $(READY)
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

stubs: $(READY)
	$(PROTOC) --python_out=proto --pyi_out=proto

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@

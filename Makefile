PYTHON ?= python3
BIN := .venv/bin
SEED ?= 1
FAULTS ?= 200

.PHONY: setup demo test test-slow lint chaos bench protos golden columns field-tables values-schema

setup: .venv/.ready

.venv/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	@echo "Installing the pinned dependencies into .venv (a few minutes, once)"
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@

demo: setup
	$(BIN)/depthline demo

test: setup
	$(BIN)/pytest -m 'not slow'

test-slow: setup
	$(BIN)/pytest -m slow

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@mkdir -p build/typed/depthline
	@for stage in processors producers protos schemas sinks; do ln -sfn ../../../$$stage build/typed/depthline/$$stage; done
	$(BIN)/mypy

chaos: setup
	$(BIN)/python -m tests.chaos --seed $(SEED) --faults $(FAULTS)

bench: setup
	$(BIN)/python -m benchmarks

protos: setup
	@mkdir -p build
	$(BIN)/python -m grpc_tools.protoc -Idepthline/protos=protos --python_out=build --pyi_out=build protos/orderbook.proto
	mv build/depthline/protos/orderbook_pb2.py* protos/

golden: setup
	$(BIN)/python -m tools.golden

columns: setup
	$(BIN)/python -m tools.columns

field-tables: setup
	$(BIN)/python -m tools.field_tables

values-schema: setup
	$(BIN)/python -m tools.values_schema

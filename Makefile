PYTHON ?= python3
BIN := .venv/bin
OLDEST := build/oldest-clickhouse
SEED ?= 1
FAULTS ?= 200
FEEDS ?= single merged
# Each worker has servers of its own. A file's tests share fixtures, so they stay together.
# The files keep their order, or the chaos run, which is one long test, would start last.
WORKERS ?= 2
PYTEST = $(BIN)/pytest --numprocesses $(WORKERS) --dist loadfile --no-loadscope-reorder
STAGES := processors producers protos schemas sinks
CRATE := --manifest-path processors/engine/Cargo.toml
CRATE_FILES := $(wildcard processors/engine/Cargo.*) $(shell find processors/engine/src -name '*.rs')
CARGO ?= $(if $(shell command -v cargo),cargo,$(BIN)/python -m tools.cargo)

.PHONY: setup demo test test-slow test-oldest-clickhouse lint chaos bench protos golden columns field-tables samples values-schema

setup: .venv/.ready

.venv/.ready: pyproject.toml setup.py constraints.txt $(CRATE_FILES)
	$(PYTHON) -m venv .venv
	@echo "Installing the pinned dependencies into .venv and building the engine (a few minutes, the first time)"
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@

demo: setup
	$(BIN)/depthline demo

test: setup
	$(CARGO) test $(CRATE) --locked --quiet
	$(PYTEST) -m 'not slow'

# Many of these wait for a timeout, which leaves a core free.
test-slow: WORKERS = 3
test-slow: setup
	$(PYTEST) -m slow

# The SQL tests again, on the oldest ClickHouse that is accepted. Every other package comes from .venv.
test-oldest-clickhouse: setup $(OLDEST)/.ready
	$(OLDEST)/bin/python -m pytest -p tests.support.oldest_clickhouse tests/sql tests/query tests/docs/test_sql_pages.py \
		tests/ui/test_queries.py tests/sinks/test_loader.py tests/sinks/test_migrations.py tests/sinks/test_grants.py

$(OLDEST)/.ready: Makefile | setup
	$(BIN)/python -m venv --clear --without-pip $(OLDEST)
	$(BIN)/python -m pip --python $(OLDEST)/bin/python install --quiet --no-deps chdb==4.0.2
	$(BIN)/python -c 'import site; print(f"import site; site.addsitedir({site.getsitepackages()[0]!r})")' \
		> "$$($(OLDEST)/bin/python -c 'import site; print(site.getsitepackages()[0])')/shared.pth"
	@touch $@

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(CARGO) fmt $(CRATE) --check
	PYO3_PYTHON=$(CURDIR)/$(BIN)/python $(CARGO) clippy $(CRATE) --locked --quiet --all-features --all-targets -- -D warnings
	@# Neither mypy nor import-linter reads package-dir, so they get the source as it is laid out once installed.
	@rm -rf build/source && mkdir -p build/source/depthline
	@ln -s $(addprefix $(CURDIR)/,$(wildcard depthline/*) $(STAGES)) build/source/depthline/
	cd build/source && $(CURDIR)/$(BIN)/mypy --config-file $(CURDIR)/pyproject.toml --cache-dir $(CURDIR)/.mypy_cache
	cd build/source && $(CURDIR)/$(BIN)/lint-imports $(CURDIR)/pyproject.toml --no-cache --no-logo

chaos: setup
	$(BIN)/python -m tests.chaos --seed $(SEED) --faults $(FAULTS) --feeds $(FEEDS)

bench: setup
	$(BIN)/python -m benchmarks

protos: setup
	@mkdir -p build
	$(BIN)/python -m grpc_tools.protoc -Idepthline/protos=protos --python_out=build --pyi_out=build protos/*.proto
	mv build/depthline/protos/*_pb2.py* protos/

golden: setup
	$(BIN)/python -m tools.golden

columns: setup
	$(BIN)/python -m tools.columns

field-tables: setup
	$(BIN)/python -m tools.field_tables

samples: setup
	$(BIN)/python -m tools.samples

values-schema: setup
	$(BIN)/python -m tools.values_schema

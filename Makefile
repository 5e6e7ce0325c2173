PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses=3 --dist=worksteal -ra --durations=12
LONG_TESTS := tests/survival tests/cli/test_examples.py

.PHONY: run test long-tests compiled lowest lint benchmark

run: .venv/.installed
	$(BIN)/tolpipe run configs/gap.yaml

test: compiled
	$(PYTEST) $(addprefix --ignore=,$(LONG_TESTS))

long-tests: compiled
	$(PYTEST) $(LONG_TESTS)

compiled: .venv/.developing  # for the many commands that the tests start
	$(BIN)/python -m compileall -q tolpipe

lowest:
	PYTHON=$(PYTHON) .ci/lowest

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/.developing
	$(BIN)/pip install --quiet --editable ".[benchmark]"
	$(BIN)/python workflows/benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.developing: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev,comparison]"
	touch $@ .venv/.installed

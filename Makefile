# Each target makes .venv and installs what it needs. Python 3.11 or newer is all it takes.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# What `make check` runs: a file for each stage, in about a minute.
QUICK := estimators files fit footprints instruments layouts like_sionna plate priors scan

.PHONY: reproduce check test bench

reproduce: .venv/has-core
	$(BIN)/raysense reproduce -o results

test: TESTS = tests
check: TESTS = $(QUICK:%=tests/test_%.py)
check test: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(TESTS)

bench: .venv/has-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.$(if $(filter core,$*),,[$*])'
	touch $@

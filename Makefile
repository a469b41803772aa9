# Each target makes .venv and installs what it needs. Python 3.11 or newer is all it takes.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# What `make check` runs: a file for each stage, in about a minute.
QUICK := estimators files fit footprints instruments layouts like_sionna plate priors scan sweeps tracers_by_hand

.PHONY: reproduce check test lowest bench

reproduce: .venv/has-core
	$(BIN)/raysense reproduce -o results

test: TESTS = tests
check: TESTS = $(QUICK:%=tests/test_%.py)
check test: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(TESTS)

# The quick tests on the oldest versions that pyproject.toml allows, in an environment of their own.
lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	sed -nE 's/^[^#]*"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/pins.txt '.[maps]' hypothesis pytest-xdist
	NUMBA_CACHE_DIR=.venv-lowest/numba .venv-lowest/bin/pytest --numprocesses 2 --dist loadfile $(QUICK:%=tests/test_%.py)

bench: .venv/has-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.$(if $(filter core,$*),,[$*])'
	touch $@

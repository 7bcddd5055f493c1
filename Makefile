# Each target sets up .venv by itself. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable
# An editable install has none, and Python may have been told not to write any.
BYTECODE := $(BIN)/python -m compileall -q analytics gateway protos/bayward

export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test lint bench bundle schema
.NOTPARALLEL:

demo: .venv/product.stamp
	$(BIN)/bayward demo

# The tests of one file share kernels, so one worker takes the whole file and compiles them once.
test: .venv/dev.stamp
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist loadfile $(ARGS)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev.stamp
	@set -e; for script in $$(grep -l __main__ tests/benchmarks/*.py); do \
		echo "== $$script"; \
		OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.benchmarks.$$(basename $$script .py); \
	done

# Everything that an install without a network needs, as one file in DIST.
DIST ?= dist
bundle: | $(BIN)/pip
	PYTHON=$(CURDIR)/$(BIN)/python deploy/bundle.sh $(DIST)

schema: .venv/product.stamp
	$(BIN)/python -m gateway.config.schema > configs/grid.schema.json

# pip comes last in a new environment, so a set-up that failed halfway is done again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("Bayward needs Python 3.11 or later: set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/product.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	$(BYTECODE)
	@touch $@

.venv/dev.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[dev]'
	$(BYTECODE)
	@touch $@ .venv/product.stamp

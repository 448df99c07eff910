PYTHON ?= python3
PORT ?= 9092
FAILURES ?= 210
BIN := .venv/bin
LOWEST := .venv/lowest

.PHONY: demo test lowest lint wheel kafka chaos bench fuzz

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@ .venv/installed

demo: .venv/installed
	$(BIN)/countstream demo

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lowest: | $(BIN)/python
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) -m tools.lowest > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check -c $(LOWEST)/constraints.txt --editable '.[dev]'
	NUMBA_CACHE_DIR=$(CURDIR)/$(LOWEST)/kernels $(LOWEST)/bin/pytest --numprocesses 2 --dist loadfile $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel:
	$(PYTHON) -m tools.check_install wheel

kafka: .venv/installed
	$(BIN)/python -m tools.broker --port $(PORT)

chaos: .venv/installed-dev
	$(BIN)/python -m tools.chaos --failures $(FAILURES)

bench: .venv/installed-dev .venv/installed-bench
	status=0; for part in engine release models reader feeds daemon; do $(BIN)/python -m benchmarks.$$part || status=1; done; exit $$status

fuzz: .venv/installed-dev .venv/installed-fuzz
	$(BIN)/python -m tools.fuzz_messages
	$(BIN)/python -m tools.fuzz_reader

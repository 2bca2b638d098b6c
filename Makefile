# Each target builds the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n 2 --durations 20

.PHONY: demo test test-slow lint benchmark-environment

demo: $(VENV)/installed
	$(BIN)/bilby-mrb demo --outdir outdir_demo

test: $(VENV)/extra-test
	$(PYTEST) --dist worksteal -m "not slow"

test-slow: $(VENV)/extra-test $(VENV)/extra-pipe $(VENV)/extra-nessai
	$(PYTEST) --dist loadfile -m slow

lint: $(VENV)/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark-environment: $(VENV)/extra-benchmark

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/extra-%: $(VENV)/installed
	$(if $(filter nessai,$*),$(BIN)/pip install --quiet torch==2.13.0)
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

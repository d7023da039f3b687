PYTHON ?= python3
FIREFOX ?= firefox-esr
VENV := .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup --no-loadscope-reorder

.PHONY: demo test test-slow test-firefox test-shared lint format docs

demo: $(VENV)/.product
	$(BIN)/hazplan demo

test: $(VENV)/.tools
	$(PYTEST) -m "not shared and not slow"

# Servers, killed processes, notebooks and long solves.
test-slow: $(VENV)/.tools
	$(PYTEST) -m "slow and not shared"

# The browser tests once more, in Firefox. TESTS can name some folders of them.
test-firefox: $(VENV)/.tools
	HAZPLAN_BROWSER=$(FIREFOX) $(PYTEST) -m "browser and not shared" $(TESTS)

# Real regions and large cases. They are read from ../shared, and skipped where it is absent.
test-shared: $(VENV)/.tools
	$(BIN)/pytest -n auto --maxprocesses 2 -m shared

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.tools
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

docs: $(VENV)/.product
	$(BIN)/python docs/generate.py

$(VENV)/.product: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	$(BIN)/python -m compileall -q hazplan flows geodata planner warehouse
	touch $@

$(VENV)/.tools: $(VENV)/.product
	$(INSTALL) ".[test,lint]"
	touch $@

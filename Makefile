PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The PACE 2018 and Topology Zoo data sets, for `test-data` and `bench` only.
export TREECAST_DATA ?= ../shared/data

.PHONY: setup test test-data lint format

setup: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

test: setup
	$(BIN)/pytest --numprocesses 2

test-data: setup
	$(BIN)/pytest --numprocesses 2 -m datasets

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: setup
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

PYTHON ?= python3
BIN := .venv/bin
OUT := runs/$(shell date +%Y%m%d-%H%M%S)

.PHONY: run test lint benchmark install

run: install
	$(BIN)/uav-tracking swarm steps:=200 --record $(OUT)/bag --out $(OUT)

test: install
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: install
	$(BIN)/uav-tracking benchmark

install: .venv/installed

.venv/installed: setup.py
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[ros,test,lint,benchmark]'
	touch $@

PYTHON ?= python3
OLD_PYTHON ?= python3.10
BIN := .venv/bin
OUT := runs/$(shell date +%Y%m%d-%H%M%S)

.PHONY: run test test-oldest lint benchmark install

run: install
	$(BIN)/uav-tracking swarm steps:=200 --record $(OUT)/bag --out $(OUT)

test: install
	$(BIN)/python -m pytest -n 4 --dist worksteal

# With no rclpy there, the live tests skip. ONLY gives pytest other arguments.
test-oldest: .venv/oldest/installed
	.venv/oldest/bin/python -m pytest -r fE $(or $(ONLY),-n 2 --dist worksteal)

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
	$(BIN)/python -m pip install --quiet --editable '.[ros,fast,test,lint,benchmark]'
	touch $@

.venv/oldest/installed: setup.py .ci/oldest.txt
	$(OLD_PYTHON) -m venv .venv/oldest
	.venv/oldest/bin/python -m pip install --quiet --constraint .ci/oldest.txt \
		--editable . hypothesis pandas psutil pytest pytest-xdist
	touch $@

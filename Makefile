PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo test faults interop lint examples proto install wheel-demo platforms test-oldest

demo: $(INSTALLED)
	$(BIN)/bidlift demo --out bidlift-demo

test: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist loadfile --ignore tests/faults

faults: $(INSTALLED)
	$(BIN)/pytest -n 2 tests/faults

# Needs Node.js, npm and Chromium.
interop: $(INSTALLED)
	cd interop && npm ci
	$(BIN)/pytest -n 2 --dist loadfile interop

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python proto/generate.py --check

examples: $(INSTALLED)
	$(BIN)/python -m tests.manual.run_examples

wheel-demo:
	PYTHON=$(PYTHON) tests/wheel_demo.sh

platforms: $(INSTALLED)
	$(BIN)/python -m tests.interface.resolve windows --quiet
	$(BIN)/python -m tests.interface.resolve macos --quiet

test-oldest:
	$(PYTHON) -m venv .venv/oldest
	.venv/oldest/bin/pip install --quiet -c constraints-oldest.txt -e '.[train,dev]'
	.venv/oldest/bin/pytest -n 2 --dist loadfile --ignore tests/faults

proto: $(INSTALLED)
	$(BIN)/python proto/generate.py

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e '.[train,dev]'
	touch $@

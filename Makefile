PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
WEED ?= .venv/seaweedfs/bin/weed
PROMETHEUS ?= .venv/prometheus/usr/bin
CHECKERS := .venv/checkers
# These folders have targets of their own.
PYTHON_ONLY := -n 2 --dist loadfile $(addprefix --ignore=tests/,faults archive monitoring deploy)

.PHONY: demo test test-slow faults archive monitoring deploy interop lint examples proto install wheel-demo platforms test-oldest

demo: $(INSTALLED)
	$(BIN)/bidlift demo --out bidlift-demo

test: $(INSTALLED)
	$(BIN)/pytest $(PYTHON_ONLY) -m "not slow"

test-slow: $(INSTALLED)
	$(BIN)/pytest $(PYTHON_ONLY) -m slow

faults: $(INSTALLED)
	$(BIN)/pytest -n 2 tests/faults

archive: $(INSTALLED) $(WEED)
	BIDLIFT_TEST_WEED=$(WEED) $(BIN)/pytest tests/archive

# An S3 server. Needs micromamba, unless WEED names a copy that is there already.
$(WEED):
	micromamba create --yes --quiet --prefix "$(CURDIR)/.venv/seaweedfs" --override-channels -c conda-forge seaweedfs=4.18

monitoring: $(INSTALLED) $(PROMETHEUS)/promtool
	PATH="$(abspath $(PROMETHEUS)):$$PATH" $(BIN)/pytest tests/monitoring

# Needs apt's package lists, unless PROMETHEUS names a folder that has prometheus and promtool already.
$(PROMETHEUS)/promtool:
	tests/monitoring/fetch_prometheus.sh .venv/prometheus

deploy: $(INSTALLED) $(CHECKERS)/.installed
	PATH="$(abspath $(CHECKERS))/conda/bin:$$PATH:$(abspath $(CHECKERS))/pip/bin" $(BIN)/pytest tests/deploy

# Needs micromamba.
$(CHECKERS)/.installed: tests/deploy/requirements.txt
	micromamba create --yes --quiet --prefix "$(abspath $(CHECKERS))/conda" --override-channels -c conda-forge kubernetes-helm=4.2 docker-compose=5.5
	$(PYTHON) -m venv $(CHECKERS)/pip
	$(CHECKERS)/pip/bin/pip install --quiet -r $<
	touch $@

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
	.venv/oldest/bin/pytest $(PYTHON_ONLY)

proto: $(INSTALLED)
	$(BIN)/python proto/generate.py

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e '.[train,dev]'
	touch $@

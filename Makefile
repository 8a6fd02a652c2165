# Each target sets up what it needs in .venv. PYTHON picks the interpreter (3.11 or later).
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# Without cached bytecode, every process of every run would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-netem lint clean

demo: $(VENV)/installed
	$(BIN)/qosnet demo

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m "not alone"
	$(BIN)/pytest -q -m alone

# The guest cannot write bytecode, and compiles slowly.
test-netem: $(VENV)/installed-dev
	$(BIN)/python -m compileall -q emulation node protocols topologies
	$(BIN)/python tests/netem/boot.py -v -rP --tb=short tests/netem/scenarios_under_netem.py \
		tests/dataplane/test_links.py -k "not relay"

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf $(VENV) build .mypy_cache .pytest_cache .ruff_cache .hypothesis *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"qosnet needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev,studies]'
	touch $@ $(VENV)/installed

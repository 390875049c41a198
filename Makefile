PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
# What pytest runs. By default, everything.
TESTS ?=
PYTEST := -m pytest --numprocesses logical --maxprocesses 4 $(TESTS)

.PHONY: demo test test-lowest lint screenshots system

demo: .venv/installed
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh scripts/system-packages.sh qt; fi
	$(BIN)/napari-elastica demo

test: system .venv/installed-dev
	sh scripts/on-screen.sh $(BIN)/python $(PYTEST)

# The oldest releases that pyproject.toml allows. They have wheels for Python 3.11.
test-lowest: system $(LOWEST)/installed
	sh scripts/on-screen.sh $(LOWEST)/bin/python $(PYTEST)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

screenshots: system .venv/installed-dev
	$(BIN)/python docs/before_after.py
	sh scripts/on-screen.sh $(BIN)/python docs/screenshots.py

system:
	sh scripts/system-packages.sh qt xvfb

$(BIN)/pip $(LOWEST)/bin/pip:
	$(PYTHON) -c "import ensurepip" || sh scripts/system-packages.sh venv
	$(PYTHON) -m venv $(@:/bin/pip=)

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[all]"
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[all,dev]"
	touch .venv/installed $@

$(LOWEST)/installed: pyproject.toml scripts/lowest.py | $(LOWEST)/bin/pip
	$(LOWEST)/bin/python scripts/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/constraints.txt --editable ".[all,dev]"
	touch $@

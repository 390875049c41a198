PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint screenshots system

demo: .venv/installed
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh scripts/system-packages.sh qt; fi
	$(BIN)/napari-elastica demo

test: system .venv/installed-dev
	sh scripts/on-screen.sh $(BIN)/python -m pytest

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

screenshots: system .venv/installed-dev
	sh scripts/on-screen.sh $(BIN)/python docs/screenshots.py

system:
	sh scripts/system-packages.sh qt xvfb

$(BIN)/pip:
	$(PYTHON) -c "import ensurepip" || sh scripts/system-packages.sh venv
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[all]"
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[all,dev]"
	touch .venv/installed $@

PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
NEWEST := .venv-newest
# What pytest runs. By default, everything.
TESTS ?=
# The tests of numerical results. A few of them open a window.
NUMERICAL := $(addprefix tests/,blocks flatfield job models pipeline smooth steps tuning \
	mixing objects test_decompose.py)
PYTEST := -m pytest --numprocesses logical --maxprocesses 4 --dist worksteal

.PHONY: demo test test-lowest test-newest test-processors lint screenshots system

# Each core has a process of tests already, so NumPy's own threads would only get in their way.
test test-lowest test-newest test-processors: export OMP_NUM_THREADS = 1

demo: .venv/installed
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh scripts/system-packages.sh qt; fi
	$(BIN)/napari-elastica demo

test: system .venv/installed-dev
	sh scripts/on-screen.sh $(BIN)/python $(PYTEST) $(TESTS)

# The oldest releases that pyproject.toml allows. They have wheels for Python 3.11.
test-lowest: system $(LOWEST)/installed
	sh scripts/on-screen.sh $(LOWEST)/bin/python $(PYTEST) $(TESTS)

# The newest Python on this machine, which gets newer releases of czifile, tifffile and zarr.
# Remove the environment's folder to look for a newer Python or newer releases.
test-newest: system $(NEWEST)/installed
	$(NEWEST)/bin/python --version
	sh scripts/on-screen.sh $(NEWEST)/bin/python $(PYTEST) $(TESTS)

# The numerical tests as on plainer processors, which round differently. The second run is skipped
# on a processor without AVX-512.
test-processors: system .venv/installed-dev
	for target in generic no-avx512; do \
		sh scripts/on-screen.sh $(BIN)/python scripts/processor.py $$target \
			$(PYTEST) $(or $(TESTS),$(NUMERICAL)) || exit; \
	done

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

$(NEWEST)/bin/pip:
	newest=$$($(PYTHON) scripts/newest.py) && "$$newest" -m venv $(NEWEST)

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

$(NEWEST)/installed: pyproject.toml | $(NEWEST)/bin/pip
	$(NEWEST)/bin/pip install --quiet --editable ".[all,dev]"
	touch $@

# Each target sets up the virtual environment it needs. Choose the interpreter with PYTHON=...
PYTHON ?= python3
VENV ?= .venv
OLDEST_VENV ?= .venv-oldest
PYTEST_ARGS ?= -n 2 --dist worksteal

BIN := $(abspath $(VENV))/bin
PIP := -m pip --disable-pip-version-check --quiet

.PHONY: demo test test-oldest lint docs wheel-check notebooks pictures

demo: $(VENV)/.runtime
	@"$(BIN)/python" examples/demo.py

test: $(VENV)/.dev
	"$(BIN)/python" -m pytest $(PYTEST_ARGS)

test-oldest: $(OLDEST_VENV)/.oldest
	$(OLDEST_VENV)/bin/python -m pytest $(PYTEST_ARGS)

lint: $(VENV)/.dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/python" -m mypy

# The manual opens at build/docs/index.html.
docs: $(VENV)/.dev
	"$(BIN)/python" -m sphinx -W -q -c docs . build

# `build` makes the wheel from the sdist, so a file missing from either shows here.
wheel-check: $(VENV)/.dev
	@set -e; folder=$$(mktemp -d); trap 'rm -rf "$$folder"' EXIT; \
	"$(BIN)/python" -m build --no-isolation --outdir "$$folder" . >"$$folder/log" 2>&1 \
		|| { cat "$$folder/log"; exit 1; }; \
	cp scripts/check_install.py "$$folder"; cd "$$folder"; \
	"$(BIN)/python" $(PIP) install --no-deps --target site ./*.whl; \
	PYTHONPATH=site "$(BIN)/python" check_install.py

notebooks: $(VENV)/.dev
	"$(BIN)/python" tests/support/notebooks.py

pictures: $(VENV)/.dev
	"$(BIN)/python" scripts/pictures.py

$(VENV)/.runtime: pyproject.toml | $(VENV)/bin/pip
	"$(BIN)/python" $(PIP) install --editable .
	@touch $@

# Most of what is installed is never imported, so modules are compiled on first use, and kept.
unexport PYTHONDONTWRITEBYTECODE
$(VENV)/.dev: pyproject.toml | $(VENV)/bin/pip
	"$(BIN)/python" $(PIP) install --no-compile --editable '.[dev]'
	@touch $@ $(VENV)/.runtime

# The oldest matplotlib calls names that pyparsing 3.3 deprecates, and warnings fail the tests.
$(OLDEST_VENV)/.oldest: pyproject.toml scripts/oldest_pins.py | $(OLDEST_VENV)/bin/pip
	pins=$$($(OLDEST_VENV)/bin/python scripts/oldest_pins.py) && \
	$(OLDEST_VENV)/bin/python $(PIP) install --only-binary numpy,scipy,pandas,statsmodels,matplotlib \
		$$pins 'pyparsing<3.3' --editable '.[dev]' \
		|| { echo "The lower bounds may have no wheels for this Python. Use Python 3.11."; exit 1; }
	@touch $@

$(VENV)/bin/pip $(OLDEST_VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "panelcred needs Python 3.11 or later, and '$(PYTHON)' is older or missing."; \
		echo "Name a newer one, for example: make $(MAKECMDGOALS) PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(@:/bin/pip=)

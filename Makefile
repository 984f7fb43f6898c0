PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs performance

demo: $(VENV)/has-plain
	$(BIN)/fastrecov demo

test: $(VENV)/has-test
	$(BIN)/pytest -q -n auto --dist loadfile

lint: $(VENV)/has-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning fails it, as does a link to a page or a heading that is not there.
docs: $(VENV)/has-docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

performance: $(VENV)/has-dev $(VENV)/has-peers
	$(BIN)/python -m asv_benchmarks.report

# Debian and Ubuntu ship Python without the part of venv that installs pip.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "fastrecov needs Python 3.11 or later: try make PYTHON=python3.12"; exit 1; }
	@$(PYTHON) -m venv $(VENV) || \
		{ echo "Python cannot make a virtual environment: install python3-venv"; exit 1; }

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(if $(filter plain,$*),,[$*])'
	@touch $@

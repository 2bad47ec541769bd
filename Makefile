# Every target sets up its own environment. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
VENV := .venv-$(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')
BIN := $(CURDIR)/$(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt

# Packages are installed without bytecode, so each process would otherwise compile its imports anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint docs clean

demo: $(VENV)/has-itemzoo
	$(BIN)/itemzoo demo $(DEMO_OPTIONS)

test: $(VENV)/has-test
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder -m 'not slow'

test-slow: $(VENV)/has-test
	$(BIN)/python -m pytest -n 2 -m slow

# mypy, import-linter and MkDocs cannot follow the folders' mapping, so they read an installed copy.
COPY = rm -rf build/lib build/site && $(INSTALL) --no-deps --target build/site .

docs: $(VENV)/has-docs
	$(COPY)
	$(BIN)/mkdocs build --strict

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(COPY)
	cd build/site && $(BIN)/mypy --config-file ../../pyproject.toml -p itemzoo
	cd build/site && $(BIN)/lint-imports --no-cache ../../pyproject.toml

clean:
	rm -rf .venv-* build demo-output *.egg-info

$(VENV)/has-itemzoo: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "itemzoo needs Python 3.11 or later: set PYTHON.")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/has-%: $(VENV)/has-itemzoo
	$(INSTALL) --editable '.[$*]'
	touch $@

# Each target makes the virtual environment, builds lintrade in place and installs what else it needs.
PYTHON ?= python3
VENV ?= .venv
INSTALL ?= --editable ".[all]"
TESTS = not slow
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile
SOURCES := pyproject.toml setup.py $(wildcard src/*/* lintrade/*.pxd lintrade/_kernels/*.pxd lintrade/include/*)

.PHONY: demo test test-all lint docs bench figures clean
.PRECIOUS: $(VENV)/group-%

demo: $(VENV)/built $(VENV)/group-demo
	$(BIN)/python examples/stocks.py

test: $(VENV)/built $(VENV)/group-test
	$(BIN)/pytest --numprocesses auto --dist worksteal -m "$(TESTS)"

test-all: TESTS =
test-all: test

# cython-lint looks for pycodestyle on the PATH.
lint: $(VENV)/built $(VENV)/group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/cython-lint src/*/*.p* lintrade/*.pxd lintrade/_kernels/*.pxd examples/embedding/*.pyx
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/mypy tests/package/typed_user.py

# Needs no kernels. A broken link or anchor fails it, and so does anything missing from the built site.
docs: $(VENV)/group-docs
	rm -rf build/manual build/site
	$(BIN)/python tools/manual/pages.py build/manual
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir tools/manual --doctree-dir build/manual/.doctrees build/manual build/site
	PYTHONPATH=tools/manual $(BIN)/python tools/manual/check.py build/site

bench: $(VENV)/built $(VENV)/group-bench
	$(BIN)/pytest benchmarks

figures: $(VENV)/built
	$(BIN)/python examples/paper_figures.py docs/images
	$(BIN)/python examples/aim_boundary.py docs/images
	$(BIN)/python examples/impact.py docs/images

clean:
	rm -rf $(VENV) build dist wheelhouse *.egg-info lintrade/_kernels/*.so

$(VENV)/made:
	$(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=25.1"
	touch $@

$(VENV)/built: $(VENV)/made $(SOURCES)
	@echo "Building lintrade and installing its dependencies; this takes a minute or two."
	$(PIP) $(INSTALL)
	touch $@

# hftbacktest asks for an old NumPy and a plotting stack, and its backtests need neither.
$(VENV)/group-%: $(VENV)/made pyproject.toml
	$(PIP) --group $*
	$(if $(filter test bench,$*),$(PIP) --no-deps --group peers)
	touch $@

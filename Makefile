PYTHON ?= python3
VENV ?= .venv
# The accelerator's extra: cuda13, cuda (which is CUDA 12), tpu, or cpu for none. By default it is the one for this
# machine. An environment that has one release of CUDA keeps it, since JAX's plugins for the two would clash.
INSTALLED_CUDA := $(patsubst $(VENV)/.extra-%,%,$(firstword $(wildcard $(VENV)/.extra-cuda*)))
ACCELERATOR ?= $(or $(INSTALLED_CUDA),$(shell $(PYTHON) -m jaxcast.devices 2>/dev/null))
EXTRA := $(filter-out cpu,$(ACCELERATOR))
BIN := $(VENV)/bin

.PHONY: install run test test-all lint docs

install: $(VENV)/.installed $(EXTRA:%=$(VENV)/.extra-%)

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxcast needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.extra-%: $(VENV)/.installed
	$(if $(filter cuda cuda13 tpu,$*),,$(error ACCELERATOR is $*. Use cuda13, cuda, tpu or cpu))
	$(BIN)/pip install --editable '.[$*]'
	touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

$(VENV)/.docs: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@

run: install
	$(BIN)/python experiments/etth_grid.py --preset quick $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m 'not slow' $(ARGS)

test-all: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A broken link or anchor fails the build. With ruff on the PATH, long signatures are wrapped.
docs: $(VENV)/.docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build --strict $(ARGS)

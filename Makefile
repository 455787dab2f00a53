PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet
# Only the tests pin torch. The demo leaves the choice of a build to pip, or to you.
PINNED := $(INSTALL) --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

.PHONY: demo test test-long test-kernels test-installed test-gpu lint docs

demo: $(VENV)/.demo
	$(BIN)/lmadapt demo

test: $(VENV)/.dev
	$(PYTEST) -m "not long and not slow and not compiles"

test-long: $(VENV)/.dev
	$(PYTEST) -m "long and not slow"

# Triton interprets each kernel beside its twin, and then compiles it. Neither needs a GPU.
test-kernels: $(VENV)/.dev
	TRITON_INTERPRET=1 $(BIN)/python -m pytest tests/tensors/kernels -m kernel
	$(BIN)/python -m pytest tests/tensors/kernels -m compiles

# A wheel goes into a new environment of WITH, with the newest release of all that it needs.
WITH ?= $(PYTHON)
NEW := .cache/installed
test-installed: $(VENV)/.dev
	rm -rf $(NEW)
	$(WITH) -m venv $(NEW)
	$(NEW)/bin/python -m pip wheel --quiet --no-deps --wheel-dir $(NEW)/wheel .
	$(NEW)/bin/python -m pip install --quiet "$$(ls $(NEW)/wheel/*.whl)[audio,demo]"
	LMADAPT_INSTALLED=$(NEW)/bin $(BIN)/python -m pytest tests/test_docs.py -m installed
	rm -rf $(NEW)

# The benchmarks come first, because they fail where there is no GPU, and the tests only skip.
test-gpu: $(VENV)/.dev
	$(BIN)/python -m benchmarks --quick --device cuda
	$(BIN)/python -m pytest -m "cuda or kernel"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict

docs: $(VENV)/.dev
	$(BIN)/python -m docs.make_reference

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[demo]"
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PINNED) --editable ".[audio,demo,dev]"
	$(PINNED) --editable ".[peers]" || echo "the peers need a C++ compiler; tests against them will skip"
	$(INSTALL) --no-deps pyctcdecode pygtrie  # pyctcdecode pins an old numpy that it does not need
	touch $@

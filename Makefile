# Every target creates the environment and builds the extension as needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NATIVE := $(shell find dascodecs -name '*.c' -o -name '*.h' -o -name '*.px[di]' -o -name '*.pyx' -o -name '*.map')

.PHONY: demo test lint bench build clean

demo: build
	$(BIN)/dascodecs demo

test: build $(VENV)/.extra-test
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal $(ARGS)

lint: build $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(filter %.pyx %.pxd %.pxi,$(NATIVE))
	$(BIN)/mypy

bench: build $(VENV)/.extra-bench
	$(BIN)/python -m benchmarks.codecs $(ARGS)

build: $(VENV)/.built

clean:
	rm -rf build dist *.egg-info .venv .venv-* dascodecs/core/*.so dascodecs/adapters/plugin/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# PINS holds extra requirements, to test against other releases of the dependencies.
$(VENV)/.built: pyproject.toml setup.py $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable . $(PINS)
	touch $@

$(VENV)/.extra-%: pyproject.toml | $(VENV)/.built
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('$<', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt $(PINS)
	mv $@.txt $@

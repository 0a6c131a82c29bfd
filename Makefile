# Every target creates the environment and builds the extension as needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NATIVE := $(shell find dascodecs -name '*.c' -o -name '*.h' -o -name '*.px[di]' -o -name '*.pyx' -o -name '*.map')

.PHONY: demo test test-all lint bench sanitize fuzz aarch64 installs build clean

demo: build
	$(BIN)/dascodecs demo

PYTEST := $(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

test: build $(VENV)/.extra-test
	$(PYTEST) -m "not slow" $(ARGS)

test-all: build $(VENV)/.extra-test
	$(PYTEST) $(ARGS)

lint: build $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(filter %.pyx %.pxd %.pxi,$(NATIVE))
	$(BIN)/mypy

bench: build $(VENV)/.extra-bench
	$(BIN)/python -m benchmarks.codecs $(ARGS)

# docs/testing.md describes the next four.
# In a copy of the tree, with an environment of its own.
sanitize:
	mkdir -p build/$@
	git ls-files -z | xargs -0 cp --preserve=timestamps --update --parents -t build/$@
	CC=gcc DASCODECS_SANITIZE=address,undefined \
	  $(MAKE) -C build/$@ build VENV=.venv PINS="hypothesis pyarrow pymseed pytest scipy"
	cd build/$@ && ASAN_OPTIONS=detect_leaks=0:malloc_context_size=0:quarantine_size_mb=8 \
	  LD_PRELOAD="$$(gcc -print-file-name=libasan.so) libstdc++.so.6" \
	  .venv/bin/python -m pytest --capture=sys -k "not stores" tests/codecs/test_battery.py \
	  tests/codecs/test_golden.py::test_decoder tests/fuzz/test_inputs.py $(ARGS)

fuzz: build $(VENV)/.extra-test $(VENV)/.extra-check $(VENV)/.extra-fuzz
	CC=clang LDSHARED="clang -shared" DASCODECS_SANITIZE=address,undefined,fuzzer-no-link \
	  $(BIN)/python setup.py --quiet build --build-base build/$@ --build-lib build/$@/lib
	$(BIN)/python -m tests.fuzz $(ARGS)

aarch64: build $(VENV)/.extra-test $(VENV)/.extra-check
	$(BIN)/python -m pytest tests/aarch64/check.py $(ARGS)

installs: $(VENV)/.extra-check
	tests/installs.sh $(BIN)/python $(ARGS)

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

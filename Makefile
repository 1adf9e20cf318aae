PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: install demo test test-slow mutants lint bench docs wheel

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --compile --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/flagfall demo demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m "not slow"

test-slow: install
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m slow

mutants: install
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[mutants]"
	$(BIN)/python tests/mutate.py

# mypy cannot follow the package's folder mapping, so it is shown the installed layout as a tree of links.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed/flagfall
	cd build/typed/flagfall && ln -s ../../../src/flagfall/* ../../../assets ../../../resources ../../../expectations ../../../sql .
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache --package flagfall

bench: install
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[bench]"
	$(BIN)/python benchmarks/run.py $(ONLY)

docs: install
	$(BIN)/python docs/generate.py

wheel: install
	rm -rf build dist
	$(BIN)/python -m build --wheel

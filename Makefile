PYTHON ?= python3
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadgroup
# The tests start many processes, each of which would otherwise compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test coverage lint docs benchmark oldest clean

install: .venv/.base

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit("Aftercast needs Python 3.11 or later; set PYTHON." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.base: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[dev]'
	touch $@ .venv/.base

demo: .venv/.base
	$(BIN)/aftercast demo

test: .venv/.dev
	$(PYTEST)

# Compiled kernels, and commands that the tests run in other processes, are not counted.
coverage: .venv/.dev
	$(PYTEST) --cov --cov-report=term:skip-covered --cov-report=html

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

benchmark: .venv/.dev
	$(BIN)/python benchmarks/run.py $(ONLY)

# The demo, on the oldest releases that setup.cfg allows.
oldest: .venv/.dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/oldest
	$(BIN)/uv pip install --quiet --python build/oldest --resolution lowest-direct --editable '.[grib,zarr,parquet]'
	cd build && oldest/bin/aftercast demo

clean:
	rm -rf .venv build dist site htmlcov aftercast-demo *.egg-info

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint requirements.lock --editable

.PHONY: demo app test quick lint docs wheel lowest bench lock

demo app test:
	$(PYTHON) start.py $@

quick:
	$(PYTHON) start.py test -m quick

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/has-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# An editable install reads src/, so it cannot show that the wheel lacks a template or the weights.
wheel: .venv/has-dev
	rm -rf build/wheel
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir build/wheel .
	$(BIN)/python -m pip install --quiet --no-deps --no-compile --target build/wheel/site build/wheel/*.whl
	diff --recursive --exclude __pycache__ src/pendula build/wheel/site/pendula
	PYTHONPATH=build/wheel/site $(BIN)/python -P -m pendula demo --out build/wheel/demo

# The tools for testing have no lower bounds, so they come second, and leave the other versions as they are.
lowest:
	uv venv --clear --python 3.11 .venv-lowest
	uv pip install --python .venv-lowest --resolution lowest-direct --editable '.[app,cluster]'
	uv pip install --python .venv-lowest --editable '.[dev]'
	PYTHONUTF8=1 .venv-lowest/bin/python -m pytest --numprocesses 2 --dist loadfile

bench: .venv-bench/has-peers
	.venv-bench/bin/python -m benchmarks

# PyTorch is the version that trained the weights. Resolving it would pin gigabytes of CUDA libraries.
LOCKED := app cluster dev docs
lock:
	uv pip compile pyproject.toml $(addprefix --extra ,$(LOCKED)) --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.lock
	echo torch==2.13.0 >> requirements.lock

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@

.venv-bench/has-peers: pyproject.toml benchmarks/peers.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --editable '.[app]' playwright --requirement benchmarks/peers.txt
	touch $@

# Needs Python 3.11 or later; each target builds .venv when it has to.
PYTHON ?= $(shell command -v python3.11 || echo python3)
BIN := .venv/bin
# Tests start many processes, which may be told not to write any.
BYTECODE := $(BIN)/python -m compileall -q abpmct api workers service

.PHONY: demo test test-long test-lowest lint docs bench

demo: .venv/.run
	mkdir -p demo
	$(BIN)/abpmct run docs/examples/demo.toml --data-dir demo/data --out demo/result.zarr --plot demo/result.png --overwrite

test: .venv/.dev
	$(BYTECODE)
	$(BIN)/pytest -n 2 --dist loadfile

test-long: .venv/.dev
	$(BYTECODE)
	$(BIN)/pytest -m long

test-lowest: .venv-lowest/.done
	.venv-lowest/bin/pytest -m '' tests/deploy/test_dependencies.py tests/abpmct/results/test_labels.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . site

bench: .venv/.dev .venv/.bench
	$(BYTECODE)
	$(BIN)/python -m tests.benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.docs .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@ .venv/.run

.venv-lowest/.done: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) .ci/lowest.py pyproject.toml > $(@D)/constraints.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/constraints.txt \
		--editable '.[s3,slurm]' pytest hypothesis
	touch $@

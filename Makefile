PYTHON ?= python3
HOST ?= 127.0.0.1
PORT ?= 8000
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml CMakeLists.txt $(wildcard gpu_pricer/kernels/*)

.PHONY: run install test lint schema validation benchmark gpu-check

run: install
	$(BIN)/gpu-pricer serve --host $(HOST) --port $(PORT)

install: .venv/installed

test: .venv/installed-test
	$(BIN)/pytest

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

CASES ?= 8
schema: .venv/installed-test
	$(BIN)/python -m tools.check_schema $(CASES)

validation: .venv/installed
	$(BIN)/python -m tools.validation > docs/validation.md

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks $(ONLY)

CUDA_EXTRA ?= cuda12
gpu-check: .venv/installed-test
	$(BIN)/pip install --quiet --editable '.[$(CUDA_EXTRA)]'
	$(BIN)/gpu-pricer backends | tee /dev/stderr | grep --quiet "cuda is in use"
	$(BIN)/pytest -m gpu
	$(BIN)/python -m benchmarks.precision

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	$(BIN)/gpu-pricer backends
	touch $@

.venv/installed-%: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	$(BIN)/gpu-pricer backends
	touch $@ .venv/installed

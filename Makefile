PYTHON ?= python3
BIN := .venv/bin
# cython-lint calls pycodestyle by name.
export PATH := $(CURDIR)/$(BIN):$(PATH)
KERNELS := $(wildcard curekit/_kernels/*.pyx curekit/_kernels/*.pxd)

.PHONY: install demo test lint clean

install: .venv/.installed

.venv/.installed: pyproject.toml setup.py $(KERNELS)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@

demo: install
	$(BIN)/python docs/demo.py

test: install
	$(BIN)/python -m pytest -n 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/cython-lint curekit/_kernels
	$(BIN)/lint-imports

clean:
	rm -rf .venv build dist demo_output *.egg-info curekit/_kernels/*.so

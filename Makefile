PYTHON ?= python3
BIN := .venv/bin
# cython-lint calls pycodestyle by name.
export PATH := $(CURDIR)/$(BIN):$(PATH)
KERNELS := $(wildcard curekit/_kernels/*.pyx curekit/_kernels/*.pxd curekit/_kernels/*.h)

.PHONY: install demo test sanitize lint docs wheel installs bounds benchmarks studies clean

install: .venv/.installed

# The package and its plots, which are all that the demo needs. An editable install leaves out the bytecode.
.venv/.built: pyproject.toml setup.py $(KERNELS)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[plot]"
	$(BIN)/python -m compileall -q curekit
	touch $@

# pip finds curekit installed, and adds its extras without building it again.
.venv/.installed: .venv/.built
	$(BIN)/python -m pip install --quiet "curekit[test,lint,docs]"
	touch $@

demo: .venv/.built
	$(BIN)/python docs/demo.py

test: install
	$(BIN)/python -m pytest -n 2 -rfEs

# For example: make sanitize ARGS="tests/kernels -x". Another SANITIZE_PYTHON is used as it is, without an install.
sanitize: $(if $(SANITIZE_PYTHON),,install)
	$(if $(SANITIZE_PYTHON),,$(BIN)/python -m pip install --quiet "setuptools>=77" "Cython>=3.1")
	$(or $(SANITIZE_PYTHON),$(BIN)/python) .ci/sanitize.py $(or $(ARGS),-n 2)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/cython-lint curekit/_kernels
	$(BIN)/lint-imports

docs: install
	$(BIN)/sphinx-build --fail-on-warning --quiet docs docs/_build/html

wheel:
	$(PYTHON) .ci/clean_install.py wheel

installs:
	$(PYTHON) .ci/clean_install.py sdist wheel git

bounds:
	$(PYTHON) .ci/clean_install.py oldest newest

benchmarks: install
	$(BIN)/python -m benchmarks speed

studies: install
	$(BIN)/python -m benchmarks study --jobs 2

clean:
	rm -rf .venv build dist demo_output docs/_build docs/generated *.egg-info curekit/_kernels/*.so

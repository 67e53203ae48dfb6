PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo docs tutorials test test-oldest lint benchmarks-install atlas-install

demo: .venv/.core
	$(BIN)/python examples/diagnose_environments.py

test: lint docs
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2

# The same tests, with each dependency at the lowest version that pyproject.toml admits.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	grep -oE '[a-z0-9-]+(\[[a-z0-9]+\])?>=[0-9.]+' pyproject.toml | grep -v hatchling \
		| sed -E 's/(\[.*\])?>=/==/' > .venv-oldest/constraints.txt
	.venv-oldest/bin/pip install -q -c .venv-oldest/constraints.txt -e ".[dev]"
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv-oldest/bin/pytest -q -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site. Any warning, such as a broken link, anchor or reference, fails the build.
docs: .venv/.dev
	rm -rf build/docs docs/reference
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

# Run the tutorials at full size, and write their output, their pictures and the notebook.
tutorials: .venv/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m docs.tools.tutorials

benchmarks-install: .venv/.dev
	$(BIN)/pip install -q -e ".[benchmarks]"

# The atlas's applied simulators. The file says why their own requirements are ignored.
atlas-install: benchmarks-install
	$(BIN)/pip install -q --no-deps -r benchmarks/atlas/applied-requirements.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[dev]"
	touch $@ .venv/.core

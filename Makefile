PYTHON ?= python3
BIN := .venv/bin
# The workers take the cores, so the idle threads of linear algebra would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder
# The oldest DuckDB that must read the database. The tests put this folder first on their path.
OLD_CLIENT := .venv/old-client/duckdb
OLD_PACKAGES := duckdb==1.2.0 pytz

.PHONY: setup demo test quick lint docs bench lock

# Bytecode is written here, as pip would write it, because some systems forbid Python to.
setup: .venv/installed
	$(BIN)/python -m compileall -q pipelines assets propagation quality_checks

# uv installs in seconds; pip is the fallback because it knows a site's own package mirror.
.venv/installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.lock -e . \
		|| $(BIN)/pip install --quiet -r requirements.lock -e .
	touch $@

$(OLD_CLIENT): | setup
	$(BIN)/uv pip install --quiet --python $(BIN)/python --target $(@D) $(OLD_PACKAGES) \
		|| $(BIN)/pip install --quiet --target $(@D) $(OLD_PACKAGES)

demo: setup
	$(BIN)/knockon demo

test: setup $(OLD_CLIENT)
	$(PYTEST)

quick: setup $(OLD_CLIENT)
	$(PYTEST) -m "not slow"

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	$(BIN)/python -m quality_checks.dictionary > docs/tables.md

bench: setup
	$(BIN)/python -m benchmarks.engines --json

lock:
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml -o requirements.lock

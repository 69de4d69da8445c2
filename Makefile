PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint clean

demo: .venv/installed
	$(BIN)/gridjac demo

# The tests start many processes, each of which would compile the source again where Python may not cache it.
test: .venv/installed
	$(BIN)/python -m compileall -q estimators gridjac pmu_adapters service
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not browser"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf .venv build dist *.egg-info

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[cgmes,fast,notify,pypmu,parquet,test]"
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

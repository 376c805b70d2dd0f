BIN := .venv/bin

.PHONY: setup demo test lint docs bench papers

setup: .venv/ready

.venv/ready: pyproject.toml .ci/setup
	bash .ci/setup
	touch $@

demo: setup
	$(BIN)/graphdb demo

test: setup
	$(BIN)/pytest -q -n auto --dist loadfile

# mypy does not follow the editable install's folder mapping, so it checks an installed copy.
lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/pip install -q --no-deps --target build/installed .
	cd build/installed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p graphdb

docs: setup
	$(BIN)/python -m graphdb.api.manual > docs/procedures.md

# ONLY="sir ingest" picks some. Each rewrites its own table in docs/.
bench: setup
	$(BIN)/pip install -q -c .venv/constraints.txt cynetdiff
	$(BIN)/python benchmarks/run.py benchmarks $(ONLY)

papers: setup
	$(BIN)/python benchmarks/run.py papers $(ONLY)

BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n auto --dist loadfile --no-loadscope-reorder

.PHONY: setup demo test test-slow test-oldest soak lint docs bench papers finder lock

setup: .venv/ready

.venv/ready: pyproject.toml requirements-dev.lock .ci/setup
	bash .ci/setup
	touch $@

# Pins what pyproject.toml has gained. UPGRADE=all, or UPGRADE="duckdb ruff", also moves to newer releases.
lock:
	bash .ci/lock $(UPGRADE)

demo: setup
	$(BIN)/graphdb demo

test: setup
	$(PYTEST) -m 'not slow and not soak'

test-slow: setup
	$(PYTEST) -m 'slow and not soak'

test-oldest: setup
	bash .ci/check-oldest

# The longest tests, which CONTRIBUTING.md lists.
soak: setup
	$(BIN)/pytest -q -m soak --timeout 3600

.ci/js/node_modules: .ci/js/package.json
	cd .ci/js && npm install --silent --no-package-lock --no-audit --no-fund
	touch $@

# graphdb/ links to the folders beside it, so these see the package as it is installed.
lint: setup .ci/js/node_modules
	.ci/js/node_modules/.bin/eslint -c .ci/js/eslint.config.js graphdb/web
	.ci/js/node_modules/.bin/prettier --config .ci/js/prettier.json --check "graphdb/web/**/*.js" ".ci/js/*.js"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/check_style.py graphdb cli procedures tests benchmarks fixtures
	$(BIN)/lint-imports
	$(BIN)/mypy -p graphdb

docs: setup
	rm -f docs/procedures/*.md
	$(BIN)/python -m graphdb.api.manual docs

# ONLY="sir ingest" picks some. Each rewrites its own rows in docs/.
bench: setup
	$(BIN)/pip install -q -c .venv/constraints.txt cynetdiff
	test -x .venv/raphtory/bin/pip || $(BIN)/python -m venv .venv/raphtory
	.venv/raphtory/bin/pip install -q raphtory
	$(BIN)/python benchmarks/run.py benchmarks $(ONLY)

papers: setup
	$(BIN)/python benchmarks/run.py papers $(ONLY)

# Trains FINDER anew, and replaces the weights that come with graphdb.
finder: setup
	$(BIN)/python -m graphdb.procedures.dismantling.finder.training

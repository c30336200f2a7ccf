PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-system lint docs bench soak simulate

demo: $(VENV)/has-sgcan
	$(BIN)/sgcan demo

test: $(VENV)/has-test
	$(BIN)/pytest -n 4

# Needs root and the packages that .ci/run installs.
test-system: $(VENV)/has-dev
	$(BIN)/pytest tests/privileged

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict sgcan
	$(BIN)/lint-imports

# Rewrites the tables in docs/ that come from the code. `make test` fails if they are out of date.
docs: $(VENV)/has-sgcan
	$(BIN)/python -m tools.reference

bench: $(VENV)/has-bench
	$(BIN)/python -m tools.bench $(ARGS)

soak: $(VENV)/has-sgcan
	$(BIN)/python -m tools.soak $(ARGS)

simulate: $(VENV)/has-sgcan
	$(BIN)/python -m tools.simulate $(ARGS)

$(VENV)/has-sgcan: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/has-%: $(VENV)/has-sgcan
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)/oldest

# The tests start sgcan many times, and without bytecode each start compiles it again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-system test-all test-slow test-oldest lint docs bench soak simulate

demo: $(VENV)/has-sgcan
	$(BIN)/sgcan demo

test: $(VENV)/has-test
	$(BIN)/pytest -n 4 --dist worksteal -m "not slow"

# With mbpoll, Mosquitto, tshark and a browser. Needs root, and the packages that .ci/run installs.
test-system: $(VENV)/has-dev
	$(BIN)/pytest -n 2 -m "not slow" tests/privileged

# One suite at a time, since they would slow each other down.
test-all:
	$(MAKE) -j1 lint test test-system test-slow test-oldest

# The emulated kernel, the soak, and installing. Needs root, and more of Debian's packages:
# git can-utils qemu-system-x86 xz-utils systemd udev libusb-1.0-0
test-slow: $(VENV)/has-dev
	$(BIN)/pytest -m slow
	$(BIN)/pytest -m slow tests/privileged

# The tests again, with every dependency at its lower bound. Needs Mosquitto.
test-oldest: $(VENV)/has-oldest
	$(OLDEST)/bin/pytest -n 4 --dist worksteal -m "not slow"
	$(OLDEST)/bin/pytest tests/privileged/test_mqtt.py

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

$(VENV)/has-oldest: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) tools/oldest.py >$(OLDEST)/pins.txt
	$(OLDEST)/bin/pip install --quiet --requirement $(OLDEST)/pins.txt editables
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/pins.txt --no-build-isolation --editable '.[test]'
	touch $@

$(VENV)/has-%: $(VENV)/has-sgcan
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

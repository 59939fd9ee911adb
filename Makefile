PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test lint bench fuzz soak docs lock

demo: $(READY)
	$(BIN)/backlit demo $(ARGS)

test: $(READY)
	$(BIN)/pytest -n auto $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python benchmarks/run.py $(ARGS)

fuzz: $(READY)
	BACKLIT_FUZZ_EXAMPLES=$(or $(EXAMPLES),5000) $(BIN)/pytest -n auto --timeout=0 -m hypothesis $(ARGS)

soak: $(READY)
	$(BIN)/python benchmarks/soak.py $(ARGS)

docs: $(READY)
	$(BIN)/python docs/generate.py
	$(BIN)/python docs/api_reference.py

lock: $(READY)
	$(BIN)/pip freeze --all --exclude pip --exclude-editable > constraints.txt

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Backlit needs Python 3.11 or later: try make PYTHON=python3.11")'
	@echo "Setting up .venv; this takes a minute, once."
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -qq --disable-pip-version-check -c constraints.txt -e '.[dev]'
	@$(BIN)/pip install -qqq --disable-pip-version-check -c constraints.txt --only-binary :all: iotcore \
		|| echo "iotcore has no wheel for this system, so the embedded MQTT broker needs Mosquitto."
	@touch $@

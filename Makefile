VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: demo docs test test-slow lint

demo: $(READY)
	$(BIN)/python -m zoo fit hiv-mixed --example sids

docs: $(READY)
	$(BIN)/python -m mkdocs build

test: $(READY)
	$(BIN)/python -m tests.precompile
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-slow: $(READY)
	$(BIN)/python -m tests.precompile --all
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(READY): pyproject.toml constraints.txt
	sh scripts/make_env.sh $(VENV)
	touch $@

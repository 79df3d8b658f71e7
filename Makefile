# Each target installs what it needs into .venv. docs/development.md describes them.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

# Passed through the environment, so that any folder name arrives as it was typed.
override MUSIC := $(value MUSIC)
export MUSIC

.PHONY: demo test test-train test-install lint format debian-packages clean

demo: $(VENV)/.plain
	@$(BIN)/earmark-tools demo $${MUSIC:+--music "$$MUSIC"}

test: lint debian-packages
	@$(BIN)/python -c "import pyaudio" 2>/dev/null || $(INSTALL) '.[microphone]' \
		|| echo "PyAudio did not build, so the microphone's tests will skip."
	$(BIN)/pytest --numprocesses=auto --maxprocesses=8 --dist=worksteal

test-train: $(VENV)/.train debian-packages
	$(BIN)/pytest tests/train

test-install:
	PYTHON=$(PYTHON) sh .ci/check-install

lint: $(VENV)/.dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

debian-packages:
	@sh .ci/install-debian-packages

clean:
	rm -rf $(VENV) build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11))" \
		|| { echo "Earmark needs Python 3.11 or later: try make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.plain: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[dev,cluster]'
	@touch $@ $(VENV)/.plain

$(VENV)/.train: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[dev,train]'
	@touch $@

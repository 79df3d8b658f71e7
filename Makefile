# Each target installs what it needs into .venv. docs/development.md describes them.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

LOCK := firmware_tools/earmark_tools/bundle/requirements.lock
PARALLEL := --numprocesses=auto --maxprocesses=8 --dist=worksteal
export VENV

# What runs on other versions too: each library's main user. `make test-newest TESTS=tests` runs all.
TESTS ?= $(addprefix tests/, end_to_end/test_compressed_files.py end_to_end/test_layering.py \
	released/test_stored_files.py device/audio device/fingerprint device/test_charsets.py \
	device/outputs/test_mqtt.py device/web/test_access.py device/web/test_routes.py \
	model_export/exporter/test_covers.py model_export/exporter/test_tags.py model_export/timbre \
	firmware_tools/field_test/test_report.py)

# Passed through the environment, so that any folder name arrives as it was typed.
override MUSIC := $(value MUSIC)
export MUSIC

.PHONY: demo page test test-train test-install test-bundle test-newest test-lowest test-home-assistant
.PHONY: lock lint format debian-packages clean

demo: $(VENV)/.plain
	@$(BIN)/earmark-tools demo $${MUSIC:+--music "$$MUSIC"}

page: $(VENV)/.plain
	@$(BIN)/earmark-tools demo --page $${MUSIC:+--music "$$MUSIC"} $${PORT:+--port "$$PORT"}

test: lint debian-packages
	@$(BIN)/python -c "import pyaudio" 2>/dev/null || $(INSTALL) '.[microphone]' \
		|| echo "PyAudio did not build, so the microphone's tests will skip."
	$(BIN)/pytest $(PARALLEL)

test-train: $(VENV)/.train debian-packages
	$(BIN)/pytest tests/train

test-newest test-lowest: test-%: $(VENV)/.dev debian-packages
	sh .ci/check-versions $* $(PARALLEL) $(TESTS)

test-install test-bundle: test-%: $(VENV)/.dev debian-packages
	sh .ci/check-$*

test-home-assistant: $(VENV)/.plain
	PATH="$(abspath $(BIN)):$$PATH" scripts/check-home-assistant

lock: $(VENV)/.plain
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/python scripts/lock.py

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

$(VENV)/.dev: pyproject.toml $(LOCK) | $(BIN)/pip
	$(INSTALL) '.[dev,cluster]' --constraint $(LOCK)
	@touch $@ $(VENV)/.plain

$(VENV)/.train: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[dev,train]'
	@touch $@

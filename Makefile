# Needs only Python 3.11 or later and make. Python packages are installed into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo kernel test test-deploy deploy-tools lint format bench clean

demo: .venv/.installed kernel
	@PATH="$(CURDIR)/$(BIN):$$PATH" sh docs/demo.sh

# Compiles the C in place if it has changed. Without a compiler it says so, and numpy does the work.
kernel: | $(BIN)/pip
	@$(BIN)/python -m eccstream.kernel.build

test: .venv/.installed-dev kernel
	$(BIN)/pytest -q -n auto

# All of tests/deploy, and the image's smoke test. It needs a Docker engine, or root on Debian.
test-deploy: .venv/.installed-deploy
	sh tests/deploy/install-tools.sh image
	$(BIN)/pytest -q -ra -o python_files='test_*.py smoke_*.py' tests/deploy

# With these, make test runs the quick checks of deploy/ and does not skip them.
deploy-tools: .venv/.installed-deploy
	sh tests/deploy/install-tools.sh

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict

format: .venv/.installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bench: .venv/.installed-bench kernel
	$(BIN)/python -m benchmarks $(PARTS)

clean:
	rm -rf .venv build dist .mypy_cache .pytest_cache .ruff_cache eccstream/kernel/*.so

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@

# Needs only Python 3.11 or later and make. Python packages are installed into .venv.
PYTHON ?= python3
BIN := .venv/bin
# The tests of all that calls the kernel, less those that spend their time starting processes.
CORE_TESTS := tests/stripes tests/stream tests/parity tests/test_golden.py tests/sidecar/test_repair.py
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer -g

.PHONY: demo kernel test test-slow test-variants test-sanitized test-arm64 test-lowest test-newest test-windows wheels test-deploy deploy-tools lint format man bench clean

demo: .venv/.installed kernel
	@PATH="$(CURDIR)/$(BIN):$$PATH" sh docs/demo.sh

# Compiles the C in place if it has changed. Without a compiler it says so, and numpy does the work.
kernel: | $(BIN)/pip
	@$(BIN)/python -m eccstream.kernel.build

# The tests start thousands of processes. Where Python writes no bytecode, each would compile anew.
test: .venv/.installed-dev kernel
	@$(BIN)/python -m compileall -q eccstream service
	$(BIN)/pytest -q -n auto --dist worksteal -m 'not slow'

test-slow: .venv/.installed-dev kernel
	$(BIN)/pytest -q -n auto --dist worksteal -m slow

# make test uses the fastest kernel, and tests/kernel tries them all. This gives the others more.
test-variants: .venv/.installed-dev kernel
	set -e; for variant in $$($(BIN)/python -c \
	    'from eccstream import kernel; print(*kernel.variants()[1:])'); do \
	    echo "kernel: $$variant"; \
	    ECCSTREAM_KERNEL=$$variant $(BIN)/pytest -q -n auto --dist worksteal -m 'not slow' $(CORE_TESTS); \
	done

# In a copy, since a kernel built like this loads only after its runtime. It needs gcc.
test-sanitized: .venv/.installed-dev
	rm -rf build/sanitized && mkdir -p build/sanitized
	cp -R eccstream tests pyproject.toml build/sanitized
	CC=gcc CFLAGS='$(SANITIZERS)' ECCSTREAM_REQUIRE_KERNEL=1 \
	    $(BIN)/python -m eccstream.kernel.build build/sanitized/eccstream/kernel
	cd build/sanitized && LD_PRELOAD=$$(gcc -print-file-name=libasan.so) PYTHONMALLOC=malloc \
	    ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 ECCSTREAM_REQUIRE_KERNEL=1 \
	    $(CURDIR)/$(BIN)/pytest -q --capture=sys tests/kernel --ignore tests/kernel/test_build.py

test-arm64: .venv/.installed-dev
	.ci/arm64

test-lowest:
	PYTHON=$(PYTHON) .ci/lowest

# This and the next two need micromamba, for Pythons from conda-forge.
test-newest:
	.ci/newest

# For Linux and Windows, each with the kernel, in dist/.
wheels: | $(BIN)/pip
	rm -f dist/*.whl
	ECCSTREAM_REQUIRE_KERNEL=1 $(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .
	.ci/windows wheel

# Under Wine, on the installed wheel. With SLICE=1, only what CI runs.
test-windows: .venv/.installed-dev
	.ci/windows wheel install $(if $(SLICE),slice,test)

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
	$(BIN)/mypy --strict --platform win32 --cache-dir .mypy_cache/win32 --follow-imports silent \
	    --package eccstream --exclude 'eccstream/(system/posix|net)/'
	$(BIN)/lint-imports

format: .venv/.installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

# Run this after changing any help text.
man: .venv/.installed
	$(BIN)/python docs/manpages.py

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

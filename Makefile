PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := lmcore $(wildcard backends/*/lmcore_* apps/*/lmcore_*) conformance/lmcore_conformance \
	bench/lmcore_bench examples/dict_backend/lmcore_dict.py
FUZZ_SCALE ?= 50
CHART ?= build/speed-and-size.png
WORKLOAD := $(if $(MODEL),--model="$(MODEL)") $(if $(TEXT),--text="$(TEXT)")

# pip compiles no bytecode below: Python does, for the few modules that are imported.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install -q --no-compile

.PHONY: demo test lint fuzz bench gpu clean

demo: $(VENV)/.core
	$(BIN)/lmcore demo

# The linters run beside the tests, and report after them.
test: $(VENV)/.dev
	$(MAKE) lint > $(VENV)/lint.log 2>&1 & \
		$(BIN)/pytest -q -n auto --dist loadgroup $(ARGS); tests=$$?; \
		wait $$!; lint=$$?; cat $(VENV)/lint.log; [ $$tests = 0 ] && [ $$lint = 0 ]

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(SOURCES)
	$(BIN)/lint-imports --no-logo

# The long version of the fuzzing that `make test` does briefly.
fuzz: $(VENV)/.dev
	FUZZ_SCALE=$(FUZZ_SCALE) $(BIN)/pytest -q tests/test_checked_fuzzing.py

# make bench [MODEL=my.arpa TEXT=my.txt] [ARGS="-k trie"]; KENLM_BIN names KenLM's tools.
bench: $(VENV)/.dev
	$(BIN)/pytest -q bench --benchmark-quiet --chart="$(CHART)" $(WORKLOAD) $(ARGS)

# On a machine with a GPU: verify, then benchmark. A runtime with no device is skipped.
gpu: $(VENV)/.dev
	$(BIN)/lmcore backends
	$(BIN)/pytest -q --pyargs lmcore_conformance.suite -k btree_gpu
	$(BIN)/pytest -q bench/test_btree.py --benchmark-quiet $(WORKLOAD)

clean:
	rm -rf $(VENV) build dist .benchmarks .hypothesis .import_linter_cache .*_cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	touch $@

# KenLM builds while the rest is installed and the kernels compile.
$(VENV)/.dev: pyproject.toml .ci/system-packages | $(BIN)/python
	(sh .ci/system-packages; $(BIN)/python -m pip wheel -q --no-deps -w $(VENV)/wheels kenlm) & \
		$(INSTALL) -e ".[dev]" && $(BIN)/python tests/support/compile_kernels.py; \
		status=$$?; wait; exit $$status
	$(INSTALL) $(VENV)/wheels/kenlm*.whl || echo "KenLM did not build: comparisons with it will skip"
	@# pyctcdecode pins an old numpy that it does not need.
	$(INSTALL) --no-deps pyctcdecode==0.5.0 pygtrie
	touch $@ $(VENV)/.core

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := lmcore $(wildcard backends/*/lmcore_* apps/*/lmcore_*) conformance/lmcore_conformance \
	bench/lmcore_bench build_support $(wildcard examples/*/lmcore_*)
KENLM_BIN ?= $(abspath $(VENV))/kenlm/bin
ARM := build/arm
TEST_PACKAGES := g++ binutils git
PROOF_PACKAGES := oclgrind flite cmake libboost-program-options-dev libboost-system-dev \
	libboost-thread-dev libboost-test-dev zlib1g-dev libbz2-dev liblzma-dev
PYTEST := $(BIN)/pytest -q -n auto --dist loadgroup
FUZZ_SCALE ?= 50
CHART ?= build/speed-and-size.png
WORKLOAD := $(if $(MODEL),--model="$(MODEL)") $(if $(TEXT),--text="$(TEXT)")

# pip compiles no bytecode below: Python does, for the few modules that are imported.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install -q --no-compile

.PHONY: demo test proofs docs test-all test-arm lint fuzz bench gpu system-packages clean

demo: $(VENV)/.core
	$(BIN)/lmcore demo

# The linters run beside the tests, and report after them.
test: $(VENV)/.dev
	$(MAKE) lint > $(VENV)/lint.log 2>&1 & \
		LMCORE_CONFORM_QUICK=1 $(PYTEST) -m "not slow" $(ARGS); tests=$$?; \
		wait $$!; lint=$$?; cat $(VENV)/lint.log; [ $$tests = 0 ] && [ $$lint = 0 ]

# What is too slow for `make test`: full conformance, KenLM's tools, installs, emulated GPUs.
proofs: $(VENV)/.proofs
	KENLM_BIN="$(KENLM_BIN)" $(PYTEST) -m slow $(ARGS)

# The manual, in build/site. Any warning fails the build.
docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

test-all: test
	$(MAKE) proofs
	$(MAKE) docs

# Every backend and application on aarch64, under qemu. It needs Debian, and compiles slowly.
test-arm: $(VENV)/.dev
	sh .ci/system-packages qemu-user-static
	sh .ci/arm-python $(BIN)/python $(ARM)
	$(ARM)/venv/bin/lmcore compile
	LMCORE_CONFORM_QUICK=1 $(ARM)/venv/bin/python -m pytest -q -n auto -m "not slow" \
		$$(grep -v '^#' .ci/arm-tests) $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy $(SOURCES)
	$(BIN)/lint-imports --no-logo

# The long version of the fuzzing that `make test` does briefly.
fuzz: $(VENV)/.dev
	FUZZ_SCALE=$(FUZZ_SCALE) $(BIN)/pytest -q -s tests/test_checked_fuzzing.py

# make bench [ONLY=bench/test_speech.py] rewrites the figures in the manual and the README.
# make bench [MODEL=my.arpa TEXT=my.txt] [ARGS="-k trie"] only prints its own.
bench: $(VENV)/.proofs
ifeq ($(strip $(WORKLOAD) $(ARGS)),)
	KENLM_BIN="$(KENLM_BIN)" PYTHONPATH="$(CURDIR)/bench" $(BIN)/python -m lmcore_bench $(ONLY)
else
	KENLM_BIN="$(KENLM_BIN)" $(BIN)/pytest -q bench --benchmark-quiet --chart="$(CHART)" $(WORKLOAD) $(ARGS)
endif

# On a machine with a GPU: verify, then benchmark. It fails if there is none.
gpu: $(VENV)/.dev
	$(BIN)/lmcore backends
	$(BIN)/pytest -q bench/gpu_check.py
	$(BIN)/pytest -q --pyargs lmcore_conformance.suite -k btree_gpu
	$(BIN)/pytest -q bench/test_btree.py --benchmark-quiet $(WORKLOAD)
	$(BIN)/pytest -q bench/test_parser.py bench/test_phrases.py --benchmark-quiet -k "opencl or cuda"

system-packages:
	@echo $(TEST_PACKAGES) $(PROOF_PACKAGES) pocl-opencl-icd

clean:
	rm -rf $(VENV) build dist .benchmarks .hypothesis .import_linter_cache .*_cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(INSTALL) -e ".[docs]"
	touch $@ $(VENV)/.core

# KenLM builds while the rest is installed and the kernels compile.
$(VENV)/.dev: pyproject.toml | $(BIN)/python
	(sh .ci/system-packages $(TEST_PACKAGES); \
		$(BIN)/python -m pip wheel -q --no-deps -w $(VENV)/wheels kenlm) & \
		$(INSTALL) -e ".[dev]" && $(BIN)/lmcore compile; \
		status=$$?; wait; exit $$status
	$(INSTALL) $(VENV)/wheels/kenlm*.whl || echo "KenLM did not build: comparisons with it will skip"
	@# The PoCL that pip has is for x86-64 alone, and is older than some CPUs.
	$(BIN)/python -c "import lmcore.devices as d; d.check_device('opencl')" 2> /dev/null || \
		sh .ci/system-packages pocl-opencl-icd
	@# pyctcdecode pins an old numpy that it does not need.
	$(INSTALL) --no-deps pyctcdecode==0.5.0 pygtrie
	touch $@ $(VENV)/.core

# KenLM's tools build while the rest is installed, unless KENLM_BIN names a folder that has them.
$(VENV)/.proofs: $(VENV)/.dev .ci/kenlm-tools
	(sh .ci/system-packages $(PROOF_PACKAGES); \
		[ -x "$(KENLM_BIN)/lmplz" ] || sh .ci/kenlm-tools $(BIN)/python $(VENV)/kenlm) & \
		$(INSTALL) -e ".[proofs]"; status=$$?; wait $$! && exit $$status
	$(INSTALL) --no-deps ctc-beam-decoder==0.2.0 || echo "The speech benchmark will lack its peer"
	touch $@ $(VENV)/.docs

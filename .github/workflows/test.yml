name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  # What a user gets: the wheel with its compiled kernels, on every backend that runs there.
  install:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, macos-15-intel, windows-latest]
        python: ["3.10", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
        with:
          path: source
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install "./source[conformance,parquet,sentencepiece]"
      - name: The wheel has its kernels, as a failure to compile them fails no install
        run: python -c "from lmcore.kernel.ready import PATH; assert PATH.exists()"
      - run: lmcore demo
      - run: lmcore conform --quick
      - run: >-
          pytest -q -m "not slow" source/tests/test_model.py source/tests/test_records.py
          source/tests/test_decoding.py source/tests/test_table.py source/tests/test_portable.py

  everything:
    runs-on: ubuntu-24.04  # the names of system packages change between releases
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: sudo apt-get update && sudo apt-get install -y $(make -s system-packages)
      - run: bash .ci/run

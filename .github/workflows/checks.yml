# This workflow has not been run yet. `.ci/run` is what every change has passed so far.
name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Run the quick tests
        run: tests/run --quick -q
      - name: Run the linters
        if: runner.os == 'Linux' && matrix.python == '3.11'
        run: |
          .venv/bin/pip install torch --index-url https://download.pytorch.org/whl/cpu
          .venv/bin/ruff check .
          .venv/bin/ruff format --check .
          .venv/bin/mypy
          .venv/bin/lint-imports
      - name: Check that every platform has wheels
        if: runner.os == 'Linux' && matrix.python == '3.11'
        run: .venv/bin/pip install uv && .venv/bin/python .ci/wheels.py
      - name: Transcribe the demo from a plain install
        run: |
          python -m pip install .
          cd "$RUNNER_TEMP"
          wordpath transcribe --demo | grep "how speech becomes text"

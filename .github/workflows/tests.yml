name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tests:
    name: Python ${{ matrix.python }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest]
        python: ["3.11", "3.12", "3.13", "3.14"]
        include:
          - { os: macos-latest, python: "3.13" }
          - { os: windows-latest, python: "3.13" }
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - run: python scripts/in_env.py -m pytest -n auto

  coverage:
    name: Coverage
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
      - run: python scripts/in_env.py -m pytest -n auto --every-case --cov --cov-report=term --cov-report=html
      - name: Put the table in the run's summary
        run: python scripts/in_env.py -m coverage report --format=markdown >> "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v7
        with:
          name: coverage
          path: build/coverage
          if-no-files-found: error

  checks:
    name: Lint, types and manual
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - name: Lint
        run: python scripts/in_env.py --with lint,docs -m ruff check .
      - name: Formatting
        run: python scripts/in_env.py --with lint -m ruff format --check .
      - name: Types
        run: python scripts/in_env.py --with lint -m mypy
      - name: Manual
        run: python scripts/in_env.py --with docs -m sphinx -W docs build/html
      - uses: actions/upload-artifact@v7
        with:
          name: manual
          path: build/html
          if-no-files-found: error

# The package uses some of yt's private names. This finds a change to them before yt releases it.
name: yt's development branch

on:
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  yt-dev:
    name: Tests with yt from git
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
      - name: Install the package, and then replace yt
        run: |
          python scripts/in_env.py -m pip install git+https://github.com/yt-project/yt.git
          python scripts/in_env.py -c "import yt; print(yt.__version__); assert 'dev' in yt.__version__"
      - run: python scripts/in_env.py -m pytest -n auto

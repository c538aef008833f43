name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tests:
    # Python 3.11 and the later ones get different versions of JAX.
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11" }
          - { os: ubuntu-latest, python: "3.13" }
          - { os: macos-latest, python: "3.13" }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: make test
      - name: The native kernels were built
        run: .venv/bin/python -c 'from vortexsim_kernels.native import available; assert available()[1:]'

  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint docs
      - uses: actions/upload-artifact@v4
        with:
          name: site
          path: build/site
      - run: .venv/bin/playwright install --with-deps chromium
      - run: make test-medium gpu-check

  # The tests send POSIX signals and need make, so Windows checks only an install and a run.
  windows:
    runs-on: windows-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install .
      - run: python "${{ github.workspace }}/tests/installed_wheel.py"
        working-directory: ${{ runner.temp }}

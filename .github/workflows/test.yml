# The tests that need no Docker, on each system that has a wheel. .ci/run has all checks for Linux.
name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: test-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, windows-2025]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    env:
      CARGO_INCREMENTAL: 0
      PYTHONUTF8: 1
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: rustup toolchain install 1.95 --profile minimal --component clippy && rustup default 1.95
      - uses: Swatinem/rust-cache@v2
      - run: cargo clippy --locked --workspace --all-targets -- --deny warnings
      - run: cargo test --locked --no-fail-fast
      - name: Build and install the wheel
        run: |
          pip install --constraint .ci/constraints.txt --constraint bench/requirements.txt maturin numpy pillow pytest sporco
          maturin build --locked --profile dev --out target/wheels
          pip install target/wheels/*.whl
      # The guide's commands need a Unix shell and an S3 server, so .ci/run tests them.
      - run: pytest python/tests --ignore python/tests/test_guide.py

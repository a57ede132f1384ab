# Builds wheels and images for a tag such as v0.3.0, and keeps them as the run's artefacts. It publishes
# nothing.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  version:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - name: Check that the tag names this version
        run: grep --line-regexp --fixed-strings "version = \"${GITHUB_REF_NAME#v}\"" Cargo.toml

  wheel:
    needs: version
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, macos-15-intel, windows-2025]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - run: pip install --constraint .ci/constraints.txt maturin
      - name: Build for glibc 2.17
        if: runner.os == 'Linux'
        run: |
          pip install auditwheel "ziglang==0.15.*"
          maturin build --locked --release --zig --compatibility manylinux_2_17 --out wheels
          auditwheel show wheels/*.whl
      - name: Build
        if: runner.os != 'Linux'
        run: maturin build --locked --release --out wheels
      - name: Train with the wheel
        run: |
          pip install wheels/*.whl
          ocdl train samples --out run --samples 20
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.system }}
          path: wheels/*.whl
          if-no-files-found: error

  image:
    needs: version
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - name: Build the image, and train with it
        run: |
          image=ocdl:${GITHUB_REF_NAME#v}
          docker build --file deploy/Dockerfile --tag "$image" .
          docker run --rm "$image" train /usr/share/ocdl/samples --out /tmp/run --samples 20
          docker save "$image" | gzip >ocdl-image.tar.gz
      - uses: actions/upload-artifact@v4
        with:
          name: image-${{ matrix.system }}
          path: ocdl-image.tar.gz

name: Test and build

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: rustup update stable
      - run: cargo test --locked
      - run: cargo sweep
      - run: cargo build --locked --release
        env:
          CARGO_PROFILE_RELEASE_LTO: "false"
      - name: Put the licences beside the binary
        shell: bash
        run: |
          python .github/notices.py > target/release/THIRD-PARTY-NOTICES.txt
          cp LICENSE-MIT LICENSE-APACHE target/release
      - uses: actions/upload-artifact@v4
        with:
          name: regcheck-${{ runner.os }}-${{ runner.arch }}
          if-no-files-found: error
          path: |
            target/release/regcheck
            target/release/regcheck.exe
            target/release/LICENSE-*
            target/release/THIRD-PARTY-NOTICES.txt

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
      - run: rustup update stable
      - run: cargo test --locked
      - run: cargo sweep
      - run: cargo build --locked --release
        env:
          CARGO_PROFILE_RELEASE_LTO: "false"
      - uses: actions/upload-artifact@v4
        with:
          name: regcheck-${{ runner.os }}-${{ runner.arch }}
          if-no-files-found: error
          path: |
            target/release/regcheck
            target/release/regcheck.exe

name: Nightly fuzzing

on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  fuzz:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        target: [framing, pdu, codec, sunspec_walk, files, capture, sequences, runner]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/cache@v4
        with:
          path: fuzz/corpus
          key: corpus-${{ matrix.target }}-${{ github.run_id }}
          restore-keys: corpus-${{ matrix.target }}-
      - run: rustup update stable
      - run: bash fuzz/run 1800 ${{ matrix.target }}
      - uses: actions/upload-artifact@v4
        if: failure()
        with:
          name: ${{ matrix.target }}
          path: fuzz/artifacts

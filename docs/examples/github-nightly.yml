# Needs runners that reach the plant and have regcheck installed, and `baseline/` in the repository.
name: plant
on:
  schedule: [{ cron: "0 11 * * *" }] # in daylight at the plant, as the baseline was
  workflow_dispatch:
concurrency: plant
jobs:
  check:
    runs-on: self-hosted
    strategy:
      fail-fast: false
      matrix: { shard: [1, 2, 3, 4] }
    steps:
      - uses: actions/checkout@v4
      # With `exec`, the signal of a cancelled job reaches regcheck, which then restores.
      - run: exec regcheck fleet fleet.toml --shard ${{ matrix.shard }}/4 --baseline baseline --out out
        continue-on-error: true # `merge` gives the verdict
      - run: regcheck restore out # in case the step was killed before it had restored
        if: cancelled()
      - uses: actions/upload-artifact@v4
        if: always()
        with: { name: "shard-${{ matrix.shard }}", path: out }
  merge:
    needs: check
    if: always()
    runs-on: self-hosted
    steps:
      - run: rm -rf shards all
      - uses: actions/download-artifact@v4
        with: { path: shards }
      - run: regcheck merge shards --out all
      - run: cat all/summary.md >> "$GITHUB_STEP_SUMMARY"
        if: always()

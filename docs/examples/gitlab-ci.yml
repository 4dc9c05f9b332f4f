# For a scheduled pipeline, on runners that reach the plant and have regcheck installed.
check:
  stage: test
  parallel: 4
  allow_failure: true # `merge` gives the verdict
  script:
    - exec regcheck fleet fleet.toml --shard "$CI_NODE_INDEX/$CI_NODE_TOTAL" --baseline baseline --out "shards/$CI_NODE_INDEX"
  after_script: # it also runs when the job is cancelled
    - regcheck restore "shards/$CI_NODE_INDEX"
  artifacts: { when: always, paths: [shards] }

merge:
  stage: deploy
  when: always
  script:
    - regcheck merge shards --out all
  artifacts:
    when: always
    paths: [all]
    reports: { junit: all/junit.xml }

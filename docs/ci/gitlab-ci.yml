# A nightly pipeline for runners that have eesmr installed.
rack:
  tags: [eesmr-rack]
  parallel: 3
  timeout: 23h
  rules: [{ if: $CI_PIPELINE_SOURCE == "schedule" }]
  script:
    - eesmr run experiments/nightly.yaml --rack "$RACK_FILE"
      --shard "$CI_NODE_INDEX/$CI_NODE_TOTAL" --out "shard-$CI_NODE_INDEX"
  artifacts:
    when: always
    paths: [shard-*]

history:
  tags: [eesmr-history]
  needs: [rack]
  rules: [{ if: $CI_PIPELINE_SOURCE == "schedule", when: always }]
  script:
    - eesmr merge shard-* --out night || test -f night/results.json
    - eesmr history add ~/eesmr-nights night
  artifacts:
    when: always
    paths: [night/report.html, night/results.json]
    reports: { junit: night/junit.xml }

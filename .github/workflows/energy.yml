# Pull requests are tested and gated on the emulated rack. At night the real racks run, one shard
# each, once the repository variable RACK_FILE names the rack file on the self-hosted runners.
name: energy

on:
  pull_request:
  schedule:
    - cron: "0 1 * * *"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  emulated:
    if: github.event_name == 'pull_request'
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - run: .ci/run
      - run: make release
      - name: Compare with the base branch's firmware
        env:
          BASE: ${{ github.event.pull_request.base.sha }}
        run: target/release/eesmr run experiments/nightly.yaml --out run --baseline "$BASE"
      - if: ${{ !cancelled() && hashFiles('run/summary.md') != '' }}
        run: |
          {
            echo '```text'
            target/release/eesmr compare run/baseline run 2>&1 | grep -E '^(FAILED|note|error|The gate)'
            echo '```'
            cat run/summary.md
          } >> "$GITHUB_STEP_SUMMARY"
      - if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v4
        with:
          name: report
          path: |
            run/report.html
            run/results.*
            run/junit.xml
            run/baseline/results.json

  rack:
    if: github.event_name != 'pull_request' && vars.RACK_FILE != ''
    runs-on: [self-hosted, eesmr-rack]
    timeout-minutes: 1380
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2, 3]
    steps:
      - uses: actions/checkout@v4
      - run: make release
      - env:
          RACK_FILE: ${{ vars.RACK_FILE }}
        run: >
          target/release/eesmr run experiments/nightly.yaml --rack "$RACK_FILE"
          --shard ${{ matrix.shard }}/3 --out shard-${{ matrix.shard }}
      - if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v4
        with:
          name: shard-${{ matrix.shard }}
          path: shard-${{ matrix.shard }}

  history:
    needs: rack
    if: ${{ !cancelled() && needs.rack.result != 'skipped' }}
    runs-on: [self-hosted, eesmr-history]
    steps:
      - uses: actions/checkout@v4
      - run: make release
      - uses: actions/download-artifact@v4
        with:
          pattern: shard-*
      # A failed trial is stored too, and fails the next step.
      - run: target/release/eesmr merge shard-* --out night || test -f night/results.json
      - run: target/release/eesmr history add ~/eesmr-nights night
      - if: ${{ !cancelled() && hashFiles('night/summary.md') != '' }}
        run: cp ~/eesmr-nights/trend.html night/ && cat night/summary.md >> "$GITHUB_STEP_SUMMARY"
      - if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v4
        with:
          name: night
          path: night

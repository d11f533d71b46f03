# Every check is in .ci/run. This file has not been run on GitHub.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        # The stages of one job share a build.
        stages:
          - tests peers files lint docs
          - packaging oldest
          - serial
          - sanitize
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11" # the oldest dependencies have wheels for it
      - run: .ci/run ${{ matrix.stages }}

name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
          # One test installs the package from this clone's history.
          fetch-depth: 0
      # The last version is the default. The quick tests and the test of installation use the other too.
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.13
            3.11
          cache: pip
      - run: .ci/run

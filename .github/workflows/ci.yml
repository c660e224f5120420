name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          # The upgrade tests run the earlier releases from their commits.
          fetch-depth: 0
      # Both stay on the PATH, where the tests look for them.
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      # Without these variables, as in a new fork, .ci/run says which tests it skips.
      - name: Fetch Sinch's OpenAPI files for the contract tests
        if: vars.OPENAPI_2024_URL != '' && vars.OPENAPI_2025_URL != ''
        env:
          URL_2024: ${{ vars.OPENAPI_2024_URL }}
          URL_2025: ${{ vars.OPENAPI_2025_URL }}
        run: |
          curl -fsSL "$URL_2024" -o "$RUNNER_TEMP/openapi-2024.yaml"
          curl -fsSL "$URL_2025" -o "$RUNNER_TEMP/openapi-2025.yaml"
          echo "OPENAPI_DIR=$RUNNER_TEMP" >> "$GITHUB_ENV"
      - run: bash .ci/run

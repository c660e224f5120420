name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  ci:
    uses: ./.github/workflows/ci.yml

  publish:
    needs: ci
    runs-on: ubuntu-latest
    permissions:
      contents: read
      # npm and JSR both take this workflow's identity in place of a token.
      id-token: write
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.6
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - name: Trusted publishing needs npm 11.5.1 or later
        run: npm install --global npm@12.2.3
      - name: The tag must be the version in deno.json
        run: test "$GITHUB_REF_NAME" = "v$(jq -r .version deno.json)"
      - name: Build both packages, naming this repository for provenance
        run: |
          npm pkg set repository.type=git \
            repository.url="git+$GITHUB_SERVER_URL/$GITHUB_REPOSITORY.git"
          deno task build:npm
          deno task build:cli
          git checkout package.json
          mv "$(npm pack ./npm --silent)" "$RUNNER_TEMP/sdk.tgz"
          mv "$(npm pack ./dist-cli --silent)" "$RUNNER_TEMP/cli.tgz"
      - name: Test what was built
        run: deno task test:package
        env:
          PACKAGE_TARBALL: ${{ runner.temp }}/sdk.tgz
          CLI_TARBALL: ${{ runner.temp }}/cli.tgz
      - run: deno publish
      - run: npm publish "$RUNNER_TEMP/sdk.tgz" --access public --provenance
      - run: npm publish "$RUNNER_TEMP/cli.tgz" --access public --provenance

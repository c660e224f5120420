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
      id-token: write
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.6
      - uses: actions/setup-node@v4
        with:
          node-version: 24
          registry-url: https://registry.npmjs.org
      - name: The tag must be the version in deno.json
        run: test "$GITHUB_REF_NAME" = "v$(jq -r .version deno.json)"
      - name: Build with dnt
        run: |
          deno task build:npm
          mv "$(npm pack ./npm --silent)" "$RUNNER_TEMP/package.tgz"
      - name: Test what dnt built
        run: PACKAGE_TARBALL="$RUNNER_TEMP/package.tgz" deno task test:package
      - run: deno publish
      - run: npm publish "$RUNNER_TEMP/package.tgz" --access public
        env:
          NODE_AUTH_TOKEN: ${{ secrets.NPM_TOKEN }}

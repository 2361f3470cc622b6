name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  tag:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: tools/check-tag "$GITHUB_REF_NAME"

  tests:
    needs: tag
    uses: ./.github/workflows/tests.yml

  wheels:
    needs: tag
    uses: ./.github/workflows/wheels.yml

  # Trusted publishing does not work from a called workflow. This job alone may ask for a token, and it
  # runs none of the project's code.
  publish:
    needs: [tests, wheels]
    runs-on: ubuntu-24.04
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          pattern: dist-*
          merge-multiple: true
          path: dist
      - uses: pypa/gh-action-pypi-publish@release/v1

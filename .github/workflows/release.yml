# Builds the tarballs, the npm packages and the image for a tag such as v0.1.0, and attaches them to its release.
#
# With the secret NPM_TOKEN, it also publishes the npm packages. With the variables IMAGE and REGISTRY_USER and the secret
# REGISTRY_PASSWORD, it also pushes the image.
name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

env:
  OUTRIGGER_PLATFORMS: linux-x64 linux-arm64 darwin-x64 darwin-arm64

jobs:
  package:
    strategy:
      matrix:
        include:
          - { platform: linux-x64, runner: ubuntu-24.04 }
          - { platform: linux-arm64, runner: ubuntu-24.04-arm }
          - { platform: darwin-x64, runner: macos-15-intel }
          - { platform: darwin-arm64, runner: macos-15 }
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with: { node-version: 22 }
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - run: scripts/package dist

      - name: Try the packages
        run: |
          mkdir "$RUNNER_TEMP/trial" && cd "$RUNNER_TEMP/trial"
          npm install --offline "$GITHUB_WORKSPACE"/dist/*.tgz
          test "$(npx --offline outrigger --version)" = "outrigger ${GITHUB_REF_NAME#v}"
          npx --offline outrigger new . --proto "$GITHUB_WORKSPACE/proto/shop/v1/catalog.proto"
          npx --offline outrigger test

      - uses: actions/upload-artifact@v4
        with: { name: "${{ matrix.platform }}", path: dist }

  image:
    strategy:
      matrix:
        include:
          - { arch: amd64, runner: ubuntu-24.04 }
          - { arch: arm64, runner: ubuntu-24.04-arm }
    runs-on: ${{ matrix.runner }}
    env:
      ARCH: ${{ matrix.arch }}
    steps:
      - uses: actions/checkout@v4
      - name: Build and try the image
        run: |
          docker build --file deploy/Dockerfile --tag "outrigger:$ARCH" .
          docker run --rm "outrigger:$ARCH" --version
          docker save "outrigger:$ARCH" | gzip > "outrigger-image-$ARCH.tar.gz"
      - uses: actions/upload-artifact@v4
        with: { name: "image-${{ matrix.arch }}", path: "outrigger-image-*.tar.gz" }

  publish:
    needs: [package, image]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with: { path: artifacts }

      # Each platform has packed the same launcher.
      - run: mkdir dist && for file in artifacts/*/*; do cp "$file" dist; done

      - name: Make the release
        env:
          GH_TOKEN: ${{ github.token }}
        run: gh release create "$GITHUB_REF_NAME" dist/* --repo "$GITHUB_REPOSITORY" --generate-notes

      # The launcher goes last, so that it never names a package that is not there.
      - name: Publish to npm
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
        run: |
          [ -n "$NPM_TOKEN" ] || exit 0
          registry="$(npm config get registry)"
          npm config set "${registry#https:}:_authToken" "$NPM_TOKEN"
          for name in $OUTRIGGER_PLATFORMS; do npm publish "./dist/outrigger-$name-${GITHUB_REF_NAME#v}.tgz"; done
          npm publish "./dist/outrigger-${GITHUB_REF_NAME#v}.tgz"

      - name: Push the image
        if: vars.IMAGE != ''
        env:
          IMAGE: ${{ vars.IMAGE }}
          REGISTRY_USER: ${{ vars.REGISTRY_USER }}
          REGISTRY_PASSWORD: ${{ secrets.REGISTRY_PASSWORD }}
        run: |
          printenv REGISTRY_PASSWORD | docker login "${IMAGE%%/*}" --username "$REGISTRY_USER" --password-stdin
          tag="$IMAGE:${GITHUB_REF_NAME#v}"
          for ARCH in amd64 arm64; do
            docker load --input "dist/outrigger-image-$ARCH.tar.gz"
            docker tag "outrigger:$ARCH" "$tag-$ARCH"
            docker push "$tag-$ARCH"
          done
          docker manifest create "$tag" "$tag-amd64" "$tag-arm64"
          docker manifest push "$tag"

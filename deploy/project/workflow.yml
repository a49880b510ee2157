# Checks and tests each pull request, and publishes the SDL from main.
#
# Say where Outrigger comes from, with one of these:
# - the variables OUTRIGGER_TARBALL (the URL of its tarball for Linux) and OUTRIGGER_SHA256 (that file's checksum);
# - the variable OUTRIGGER_IMAGE. If the image is private, add the variable REGISTRY_USER and the secret REGISTRY_PASSWORD.
#
# To publish, set the variable SUBGRAPH_URL (where the router reaches this subgraph). For Apollo, add the variable
# APOLLO_GRAPH_REF and the secret APOLLO_KEY. For Hive, add the variable HIVE_TARGET and the secret HIVE_TOKEN.
name: subgraph

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

env:
  OUTRIGGER_TARBALL: ${{ vars.OUTRIGGER_TARBALL }}
  OUTRIGGER_SHA256: ${{ vars.OUTRIGGER_SHA256 }}
  OUTRIGGER_IMAGE: ${{ vars.OUTRIGGER_IMAGE }}
  SUBGRAPH_URL: ${{ vars.SUBGRAPH_URL }}

jobs:
  subgraph:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4

      - name: Log in to the image's registry
        if: vars.REGISTRY_USER != ''
        env:
          REGISTRY_USER: ${{ vars.REGISTRY_USER }}
          REGISTRY_PASSWORD: ${{ secrets.REGISTRY_PASSWORD }}
        run: printenv REGISTRY_PASSWORD | docker login "${OUTRIGGER_IMAGE%%/*}" --username "$REGISTRY_USER" --password-stdin

      - name: Install Outrigger
        run: |
          mkdir -p "$RUNNER_TEMP/outrigger"
          cd "$RUNNER_TEMP/outrigger"
          if [ -n "$OUTRIGGER_TARBALL" ]; then
            curl --fail --silent --show-error --location --output outrigger.tar.gz "$OUTRIGGER_TARBALL"
            echo "$OUTRIGGER_SHA256  outrigger.tar.gz" | sha256sum --check
            tar --extract --file outrigger.tar.gz
          elif [ -n "$OUTRIGGER_IMAGE" ]; then
            docker cp "$(docker create "$OUTRIGGER_IMAGE")":/usr/local/bin/outrigger outrigger
          else
            echo "::error::Set OUTRIGGER_TARBALL and OUTRIGGER_SHA256, or OUTRIGGER_IMAGE, in the repository's variables."
            exit 1
          fi
          echo "$PWD" >> "$GITHUB_PATH"

      - name: Check the production config
        run: outrigger check --config outrigger.production.yaml --format github

      - name: Run the cases
        run: outrigger test --format github

      - name: Check for breaking changes
        if: github.event_name == 'pull_request'
        run: |
          git fetch --depth 1 origin "$GITHUB_BASE_REF"
          git worktree add "$RUNNER_TEMP/base" FETCH_HEAD
          if [ -f "$RUNNER_TEMP/base/outrigger.yaml" ]; then
            outrigger sdl --config "$RUNNER_TEMP/base/outrigger.yaml" > "$RUNNER_TEMP/base.graphql"
            outrigger check --against "$RUNNER_TEMP/base.graphql" --format github
          fi

      - name: Print the SDL
        run: outrigger sdl --config outrigger.production.yaml > subgraph.graphql

      - name: Publish to Apollo
        if: github.event_name == 'push' && vars.APOLLO_GRAPH_REF != ''
        env:
          APOLLO_KEY: ${{ secrets.APOLLO_KEY }}
          APOLLO_GRAPH_REF: ${{ vars.APOLLO_GRAPH_REF }}
        run: >
          npx --yes @apollo/rover subgraph publish "$APOLLO_GRAPH_REF"
          --name my-subgraph --schema subgraph.graphql --routing-url "$SUBGRAPH_URL"

      - name: Publish to Hive
        if: github.event_name == 'push' && vars.HIVE_TARGET != ''
        env:
          HIVE_TOKEN: ${{ secrets.HIVE_TOKEN }}
          HIVE_TARGET: ${{ vars.HIVE_TARGET }}
        run: >
          npx --yes @graphql-hive/cli schema:publish subgraph.graphql
          --target "$HIVE_TARGET" --service my-subgraph --url "$SUBGRAPH_URL"

# The settings that Hive Router needs for Outrigger subgraphs.
headers:
  all:
    request:
      - insert:
          name: outrigger-router-secret
          expression: env("ROUTER_SECRET")
      - propagate:
          named: authorization

subscriptions:
  enabled: true

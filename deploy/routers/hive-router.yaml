# The settings that Hive Router needs for Outrigger subgraphs.
headers:
  # Name each Outrigger subgraph here, so that no other gets the secret.
  subgraphs:
    my-subgraph:
      request:
        - insert:
            name: outrigger-router-secret
            expression: env("ROUTER_SECRET")
        - propagate:
            named: [authorization, x-request-id]

# Outrigger has masked its errors already. This shows those of every subgraph.
error_masking:
  enabled: false

subscriptions:
  enabled: true

# The settings that Apollo Router 2 needs for Outrigger subgraphs.
headers:
  # Name each Outrigger subgraph here, so that no other gets the secret.
  subgraphs:
    my-subgraph:
      request:
        operations:
          - insert:
              name: outrigger-router-secret
              value: ${env.ROUTER_SECRET}
          - propagate:
              named: authorization
          - propagate:
              named: x-request-id

# Outrigger has masked its errors already.
include_subgraph_errors:
  subgraphs:
    my-subgraph: true

telemetry:
  apollo:
    # The share of requests for which subgraphs are asked for ftv1 traces.
    field_level_instrumentation_sampler: 0.01
  exporters:
    tracing:
      propagation:
        trace_context: true

# Subscriptions need a licence, without which the router does not start with these lines.
# subscription:
#   enabled: true
#   mode:
#     passthrough:
#       subgraphs:
#         my-subgraph:
#           path: /graphql
#           protocol: graphql_ws

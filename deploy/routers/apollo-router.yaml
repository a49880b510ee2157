# The settings that Apollo Router 2 needs for Outrigger subgraphs.
headers:
  all:
    request:
      - insert:
          name: outrigger-router-secret
          value: ${env.ROUTER_SECRET}
      - propagate:
          named: authorization

telemetry:
  apollo:
    # The share of requests for which subgraphs are asked for ftv1 traces.
    field_level_instrumentation_sampler: 0.01
  exporters:
    tracing:
      propagation:
        trace_context: true

subscription:
  enabled: true
  mode:
    passthrough:
      all:
        path: /graphql
        protocol: graphql_ws

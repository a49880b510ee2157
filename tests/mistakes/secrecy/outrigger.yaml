schema: schema.graphql
sealing: {keys: AQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQE=}
backends:
  main: {address: "127.0.0.1:1", protos: [api.proto]}

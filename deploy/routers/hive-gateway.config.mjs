// The settings that Hive Gateway needs for Outrigger subgraphs. Its subscriptions use SSE by default.

/** Name each Outrigger subgraph here, so that no other gets the secret. */
export const outriggerSubgraphs = new Set(["my-subgraph"]);

export const gatewayConfig = {
  propagateHeaders: {
    /** @param {{ request: Request, subgraphName: string }} payload */
    fromClientToSubgraphs: ({ request, subgraphName }) => ({
      "outrigger-router-secret": outriggerSubgraphs.has(subgraphName) ? process.env.ROUTER_SECRET : undefined,
      authorization: request.headers.get("authorization"),
      "x-request-id": request.headers.get("x-request-id"),
    }),
  },
};

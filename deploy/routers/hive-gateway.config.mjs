// The settings that Hive Gateway needs for Outrigger subgraphs. Its subscriptions use SSE by default.
export const gatewayConfig = {
  propagateHeaders: {
    /** @param {{ request: Request }} payload */
    fromClientToSubgraphs: ({ request }) => ({
      "outrigger-router-secret": process.env.ROUTER_SECRET,
      authorization: request.headers.get("authorization"),
    }),
  },
};

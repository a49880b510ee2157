// Plants markers in private fields, drives successes and failures, and looks for them everywhere.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { backend, status } from "./support/grpc.js";
import { here, post, sidecar } from "./support/outrigger.js";
import { SECRET, gateways } from "./support/routers.js";

const fixture = here("fixtures/secrets");
const MARKERS = /31337313|saffron/;
const NAMES = /markup|formula|ingredient|OutriggerSealed/i;
const CODES = ["INTERNAL", "UNKNOWN", "INVALID_ARGUMENT", "NOT_FOUND", "UNAVAILABLE", "PERMISSION_DENIED"];

// A product's id says what goes wrong with it.
const IDS = ["fine", "too-large", "slow", ...CODES.flatMap((code) => [`load-${code}`, `estimate-${code}`])];

function product({ id }) {
  if (id.startsWith("load-")) throw status(id.slice(5), "markup 31337313 of saffron is broken");
  return { id, markup: id === "too-large" ? "31337313000" : "31337313", formula: { ingredient: "saffron" } };
}

function estimate(request) {
  if (request.id === "slow") return new Promise(() => {});
  if (request.id.startsWith("estimate-")) throw status(request.id.slice(9), `cannot price ${JSON.stringify(request)}`);
  return { estimate: Number(request.markup) % 1000 + request.formula.ingredient.length };
}

for (const sealed of [false, true]) {
  test(`private values stay private, ${sealed ? "with" : "without"} sealing`, async (t) => {
    const methods = { List: (request) => ({ products: [product(request)] }), Get: product, Estimate: estimate };
    const address = await backend(t, `${fixture}/api.proto`, "vault.Vault", methods);
    const subgraphs = [];
    for (const name of ["owner", "reader"]) {
      const config = {
        router: { secret: SECRET },
        direct_access: true,
        sealing: { keys: Buffer.alloc(32, 7).toString("base64") },
        log: { level: "debug" },
        ftv1: { errors: "full" },
        backends: { main: { address, protos: ["api.proto"], timeout: "1s", expose_internal_errors: true } },
      };
      const schema = readFileSync(`${fixture}/${name}.graphql`, "utf8").replaceAll("sealed: false", `sealed: ${sealed}`);
      subgraphs.push({ name, ...(await sidecar(t, fixture, "schema.graphql", address, config, { "schema.graphql": schema })) });
    }
    const [owner, reader] = subgraphs;
    const [replies, traffic, traces] = [[], [], []];

    for (const gateway of Object.values(gateways)) {
      const ask = await gateway(t, subgraphs, { traffic });
      for (const id of IDS) {
        const both = await Promise.all([`{ listed(id: "${id}") { estimate } }`, `{ referred(id: "${id}") { estimate } }`].map((query) => ask(query)));
        const expected = id === "fine" ? 320 : null;
        assert.deepEqual([both[0].data?.listed?.[0]?.estimate ?? null, both[1].data?.referred?.estimate ?? null], [expected, expected], JSON.stringify(both));
        replies.push(...both);
      }
    }
    for (const { url } of subgraphs) {
      replies.push(await post(url, "{ __schema { types { name fields { name } } } }"));
    }
    replies.push(await post(owner.url, '{ listed(id: "fine") { id markupp } }').then(({ errors }) => errors[0].message.replace("markupp", "")));

    const headers = { "outrigger-router-secret": SECRET, "apollo-federation-include-trace": "ftv1" };
    for (const id of IDS.filter((id) => id !== "slow")) {
      const entities = (fields) => `query($r: [_Any!]!) { _entities(representations: $r) { ... on Product { ${fields} } } }`;
      const loaded = await post(owner.url, entities("markup formula { ingredient }"), { headers, variables: { r: [{ __typename: "Product", id }] } });
      const r = [loaded.data._entities[0], { markup: "saffron", formula: 31337313 }].map((values) => ({ __typename: "Product", id, ...values }));
      for (const reply of [loaded, await post(reader.url, entities("estimate"), { headers, variables: { r } })]) {
        replies.push(reply.errors);
        traces.push(Buffer.from(reply.extensions.ftv1, "base64").toString("latin1"));
      }
    }

    const metrics = await Promise.all(subgraphs.map(async ({ admin }) => (await fetch(`${admin}/metrics`)).text()));
    assert.match(owner.log(), /a backend call failed/);
    for (const text of [JSON.stringify(replies), ...traces, ...metrics, owner.log(), reader.log()]) {
      assert.equal(text.match(MARKERS)?.[0], undefined, text);
      assert.ok(!text.includes(SECRET));
    }
    assert.deepEqual(replies.filter((reply) => NAMES.test(JSON.stringify(reply))), []);
    assert.equal(MARKERS.test(traffic.join()), !sealed, "the router sees the values unless they are sealed");
  });
}

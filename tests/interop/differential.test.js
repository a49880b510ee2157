// Random operations over data with nulls and failures, run by Outrigger and by graphql-js.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import * as graphql from "graphql";
import { collectSubfields } from "graphql/execution/collectFields.js";
import { backend, status } from "./support/grpc.js";
import { here, post, sidecar } from "./support/outrigger.js";

const OPERATIONS = 1000;
const fixture = here("fixtures/random");
const schema = graphql.buildSchema(readFileSync(`${fixture}/schema.graphql`, "utf8"), { assumeValidSDL: true });

/** Gives a function that gives whole numbers below its argument. */
function random(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  return (below) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 8) % below;
  };
}

function makeNode(id, depth = 2) {
  const next = random(Number(id) * 3 + depth);
  const maybe = (make) => (next(6) ? make() : undefined);
  const some = (make) => Array.from({ length: next(3) }, make);
  const real = () => (next(9) ? next(100) + 0.5 : NaN);
  const key = () => String(next(60));
  const inner = () => makeNode(key(), depth - 1);
  const name = () => maybe(() => `"${next(9)}"\n`);
  const pet = () => maybe(() => (next(2) ? { dog: { name: name(), bark: real() } } : { cat: { name: name(), owner: maybe(inner) } })) ?? {};
  const nested = depth ? { child: maybe(inner), children: some(inner), pets: some(pet) } : { children: [], pets: [] };
  return { id, text: name(), real: real(), reals: some(real), grid: some(() => ({ cells: some(real) })), mood: next(3), ref: key(), refs: some(key), ...nested };
}

function get({ id }) {
  if (id % 11 === 5) throw status("NOT_FOUND", "gone");
  if (id % 13 === 7) throw status("ABORTED", "failed");
  return makeNode(id);
}

const links = (id, limit) => Array.from({ length: Math.min(limit ?? 0, id % 4) }, (_, index) => makeNode(String(Number(id) + index), 1));

function getOrNull(key) {
  return key.id % 11 === 5 ? null : get(key);
}

/** A reference is loaded only if the selection needs more than its key. */
function follow(id, { fragments, variableValues, fieldNodes }) {
  const fields = collectSubfields(schema, fragments, variableValues, schema.getType("Node"), fieldNodes);
  const needsMore = [...fields.values()].some(([field]) => !["id", "__typename", "same", "links"].includes(field.name.value));
  try {
    return needsMore ? getOrNull({ id }) : { id };
  } catch (error) {
    return error;
  }
}

function fieldResolver(source, args, _, info) {
  const name = info.fieldName.replace(/\d$/, "");
  const special = {
    node: () => (info.operation.operation === "query" ? getOrNull(args) : get(args)),
    same: () => getOrNull(source),
    links: () => links(source.id, args.limit),
    ref: () => follow(source.ref, info),
    refs: () => source.refs.map((id) => follow(id, info)),
    grid: () => source.grid.map((row) => row.cells),
    mood: () => ["CALM", "LOUD", "UNKNOWN"][source.mood],
    pets: () => source.pets.map(({ dog, cat }) => (dog && { __typename: "Dog", ...dog }) ?? (cat && { __typename: "Cat", ...cat })),
  };
  return special[name] ? special[name]() : source[name];
}

function makeOperation(seed) {
  const next = random(seed);
  const pick = (items) => items[next(items.length)];
  const fragments = [];
  const variables = {};
  const declare = (type, value) => {
    const name = `v${Object.keys(variables).length}`;
    variables[name] = { type, value };
    return `$${name}`;
  };
  const condition = () => (next(8) ? "" : ` @${pick(["skip", "include"])}(if: ${next(2) ? declare("Boolean!", !next(2)) : !next(2)})`);

  function field(type, depth) {
    const all = Object.values(type.getFields?.() ?? {});
    const choices = all.filter((one) => depth > 0 || graphql.isLeafType(graphql.getNamedType(one.type)));
    if (!choices.length || !next(12)) return "__typename";
    const { name, args, type: result } = pick(choices);
    const value = args[0]?.name === "id" ? next(60) : pick([1, 3, null]);
    const given = args.length && (args[0].defaultValue === undefined || next(3));
    const argument = given ? `(${args[0].name}: ${next(2) ? value : declare(String(args[0].type), value)})` : "";
    const alias = given ? `a${seed}_${next(1e6)}: ` : pick(["", "", `${name}_alias: `]);
    const named = graphql.getNamedType(result);
    return `${alias}${name}${argument}${condition()} ${graphql.isLeafType(named) ? "" : selection(named, depth - 1)}`;
  }

  function selection(type, depth) {
    const items = Array.from({ length: 1 + next(3) }, () => {
      if (next(graphql.isAbstractType(type) ? 3 : 6)) return graphql.isUnionType(type) ? fragment(type, depth) : field(type, depth);
      return fragment(type, depth);
    });
    return `{ ${items.join(" ")} }`;
  }

  function fragment(type, depth) {
    const on = graphql.isAbstractType(type) ? pick([...schema.getPossibleTypes(type), schema.getType("Named")]) : type;
    const body = `{ ${field(on, depth)} ${field(on, depth)} }`;
    if (next(2)) return `... on ${on}${condition()} ${body}`;
    const name = `F${fragments.length}`;
    fragments.push(`fragment ${name} on ${on} ${body}`);
    return `...${name}${condition()} ...${name}${condition()}`;
  }

  const kind = next(5) ? "query" : "mutation";
  const body = selection(schema.getRootType(kind), 4);
  const declared = Object.entries(variables).map(([name, { type }]) => `$${name}: ${type}`);
  const values = Object.fromEntries(Object.entries(variables).map(([name, { value }]) => [name, value]));
  return { source: `${kind}${declared.length ? `(${declared})` : ""} ${body} ${fragments.join(" ")}`, variableValues: values };
}

test(`${OPERATIONS} random operations agree with graphql-js on data and error paths`, async (t) => {
  const address = await backend(t, `${fixture}/api.proto`, "random.Nodes", {
    Get: get,
    Links: ({ ids, limit }) => ({ links: ids.toReversed().flatMap((from) => links(from, limit).map((node) => ({ from, node }))) }),
  });
  const { url } = await sidecar(t, fixture, "schema.graphql", address);
  const summary = ({ data, errors = [] }) => ({ data: JSON.stringify(data), paths: errors.map((error) => error.path?.join(".") ?? error.message).sort() });
  let failing = 0;
  for (let seed = 0; seed < OPERATIONS; seed++) {
    const { source, variableValues } = makeOperation(seed);
    const expected = graphql.graphqlSync({ schema, source, variableValues, fieldResolver });
    assert.ok("data" in expected, `seed ${seed} is not valid: ${expected.errors}`);
    const actual = await post(url, source, { variables: variableValues });
    assert.deepEqual({ seed, source, ...summary(actual) }, { seed, source, ...summary(expected) });
    failing += expected.errors ? 1 : 0;
  }
  assert.ok(failing > OPERATIONS / 5 && failing < (OPERATIONS * 4) / 5, `${failing} operations had errors`);
});

test("introspection describes the schema that graphql-js builds", async (t) => {
  const { url } = await sidecar(t, fixture, "schema.graphql", "127.0.0.1:1");
  const served = graphql.buildClientSchema((await post(url, graphql.getIntrospectionQuery())).data);
  for (const name of ["Mutation", "Node", "Mood", "Pet", "Named", "Dog"]) {
    assert.equal(graphql.printType(served.getType(name)), graphql.printType(schema.getType(name)));
  }
});

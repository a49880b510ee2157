// The examples in the README and in the docs.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { built, root } from "./outrigger.js";

export const read = (page) => readFileSync(root(page), "utf8");
export const blocks = (page, language) => [...read(page).matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"))].map((match) => match[1]);

/** Builds without the tests' dependencies have other features, and would displace the tests' own. */
export const otherBuilds = built("../install");

/** Gives the commands of `page` in order, each when it is asked for by its beginning. The test fails if one is left. */
export function commands(t, page) {
  const left = blocks(page, "sh").join("").replaceAll(/ +#.*/g, "").trim().split("\n");
  t.after(() => assert.deepEqual(left, [], `${page} has commands that were not run`));
  return (beginning) => {
    assert.ok(left[0]?.startsWith(beginning), `the next command of ${page} is ${left[0]}`);
    return left.shift();
  };
}

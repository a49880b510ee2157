// What `scripts/package` makes, and a machine that has Node.js and no Rust.
import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { binary, root } from "./outrigger.js";

/** The tests pack the binary that they have, unless OUTRIGGER_DIST names what the script has built itself. */
function pack() {
  const out = mkdtempSync(join(tmpdir(), "outrigger-dist-"));
  process.on("exit", () => rmSync(out, { recursive: true, force: true }));
  execFileSync(root("scripts/package"), [out], { env: { ...process.env, OUTRIGGER_BINARY: binary } });
  return out;
}

export const dist = process.env.OUTRIGGER_DIST ?? pack();
export const packed = (ending) => readdirSync(dist).filter((name) => name.endsWith(ending)).map((name) => join(dist, name));

const hasNeither = (folder) => !["cargo", "outrigger"].some((name) => existsSync(join(folder, name)));

/** Nothing is downloaded under it either. */
export const withoutRust = { PATH: process.env.PATH.split(":").filter(hasNeither).join(":"), npm_config_offline: "true", npm_config_audit: "false" };

#!/usr/bin/env node
// Runs the binary of this platform's package in the launcher's place: with its arguments, its signals and its exit.
"use strict";
const { spawn } = require("node:child_process");
const { constants } = require("node:os");

/** @type {NodeJS.Signals[]} */
const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"];

/**
 * @param {string} message
 * @returns {never}
 */
function fail(message) {
  console.error(`error: ${message}`);
  process.exit(1);
}

/** @returns {string} */
function binary() {
  const name = `outrigger-${process.platform}-${process.arch}`;
  try {
    return require.resolve(`${name}/bin/outrigger`);
  } catch {
    return fail(`the package ${name} is not installed. It is an optional dependency, so do not omit those; or there is none for this platform.`);
  }
}

const child = spawn(binary(), process.argv.slice(2), { stdio: "inherit" });
for (const signal of SIGNALS) process.on(signal, () => child.kill(signal));
child.on("error", (error) => fail(`cannot run Outrigger: ${error.message}`));
child.on("exit", (code, signal) => {
  if (signal === null) process.exit(code);
  // Dying of the same signal tells a shell to stop its script too. Node.js ignores a few signals, hence the code.
  process.exitCode = 128 + constants.signals[signal];
  process.removeAllListeners(signal).kill(process.pid, signal);
});

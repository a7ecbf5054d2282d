import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { onTestFinished } from "vitest";
import { shutDown } from "../../src/core/db/embedded/cluster.js";
import { apiFor } from "./api.js";
import { makeScratch, removeScratch } from "./scratch.js";

const MAIN = join(import.meta.dirname, "../../dist/src/cli/main.js");

/** A data folder that is removed, and whose database is stopped, when the test ends. */
export function scratchDataDir() {
  const scratch = makeScratch();
  const dataDir = join(scratch, "data");
  onTestFinished(async () => {
    await shutDown(join(dataDir, "postgres"));
    removeScratch(scratch);
  });
  return dataDir;
}

/** Runs the built command in a process group of its own. `ended` resolves to its code and output. */
export function panelgate(args, env = {}) {
  const child = spawn(process.execPath, [MAIN, ...args], {
    env: { PATH: process.env.PATH, ...env },
    detached: true,
  });
  const output = { stdout: "", stderr: "" };
  for (const name of Object.keys(output)) child[name].on("data", (chunk) => (output[name] += chunk));
  const ended = once(child, "close").then(([code]) => ({ code, ...output }));
  onTestFinished(() => {
    child.kill("SIGKILL");
    return ended;
  });
  return { child, output, ended };
}

export const credentialsIn = (dataDir) => parseEnv(readFileSync(join(dataDir, "credentials.env"), "utf8"));

/** Starts `panelgate serve` on a free port, and waits until it is ready. */
export async function serve(dataDir, args = [], env = {}) {
  const run = panelgate(["serve", "--data-dir", dataDir, "--port", "0", ...args], env);
  const url = await new Promise((resolve, reject) => {
    run.child.stdout.on(
      "data",
      () => /X-Signature/.test(run.output.stdout) && resolve(/ready at (\S+)/.exec(run.output.stdout)[1]),
    );
    run.ended.then(({ stderr }) => reject(new Error(stderr)));
  });
  const {
    PANELGATE_API_KEY: apiKey,
    PANELGATE_API_SECRET: apiSecret,
    PANELGATE_CA_FILE: caFile,
  } = credentialsIn(dataDir);
  const target = { url, ca: caFile && readFileSync(caFile, "utf8"), now: Date.now };
  const stop = (signal = "SIGTERM") => run.child.kill(signal) && run.ended;
  return { ...run, ...target, stop, root: apiFor(target, { apiKey, apiSecret }) };
}

import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { shellWord } from "../../src/support/env-file.js";

export const MAIN = join(import.meta.dirname, "../../dist/src/cli/main.js");

export function start(command, args, env, input) {
  const child = spawn(command, args, { env: { PATH: process.env.PATH, ...env } });
  const output = { stdout: "", stderr: "" };
  for (const name of Object.keys(output))
    child[name].setEncoding("utf8").on("data", (chunk) => (output[name] += chunk));
  if (input !== null) child.stdin.end(input);
  const ended = once(child, "close").then(([code]) => ({ code, ...output }));
  onTestFinished(() => child.kill() && ended);
  return Object.assign(ended, { child, output });
}

export const variablesFor = (server, { apiKey, apiSecret } = server.root) => ({
  PANELGATE_URL: server.url,
  PANELGATE_API_KEY: apiKey,
  PANELGATE_API_SECRET: apiSecret,
  PANELGATE_CA_FILE: join(server.dataDir, "tls.crt"),
});

/** The built command against a test server. A line is split at its spaces; a list is taken as it is. */
export function cliFor(server) {
  const wordsOf = (line) => (Array.isArray(line) ? line : line.split(" "));
  const run = (line, { env, input = "" } = {}) =>
    start(process.execPath, [MAIN, ...wordsOf(line)], { ...variablesFor(server), ...env }, input);
  return Object.assign(run, {
    async json(line, options) {
      const { code, stdout, stderr } = await run([...wordsOf(line), "--json"], options);
      if (code !== 0) throw new Error(stderr);
      return JSON.parse(stdout);
    },
    /** On a real terminal, which util-linux's `script` provides. */
    onTerminal(line) {
      const command = [process.execPath, MAIN, ...wordsOf(line)].map(shellWord).join(" ");
      return start("script", ["-qec", command, "/dev/null"], variablesFor(server), null);
    },
  });
}

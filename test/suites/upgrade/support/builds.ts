import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, inject } from "vitest";
import { apiFor } from "../../../helpers/api.js";
import { credentialsIn } from "../../../helpers/process.js";
import { inCheckout, runProgram } from "../../../helpers/programs.js";
import { daemon } from "../../daemons/support/daemon.js";

/** A built product, known only by what its package.json offers. */
function buildIn({ name, folder }) {
  const main = join(folder, JSON.parse(readFileSync(join(folder, "package.json"), "utf8")).bin.panelgate);

  /** Resolves to the output of Node, which must succeed. In its folder, "panelgate" is this build. */
  async function node(args, env) {
    const result = await runProgram(process.execPath, args, {
      cwd: folder,
      env: { PATH: process.env.PATH, ...env },
    });
    expect(result.code, `${name}: ${args.join(" ")}\n${result.stderr}`).toBe(0);
    return result.stdout;
  }

  return {
    name,
    folder,
    main,
    command: (args, env) => node([main, ...args], env),
    program: async (text, env) => JSON.parse(await node(["--input-type=module", "--eval", text], env)),
    /** `start()` gives it `root`, the calls of the key in its data folder, and makes it a target for others. */
    server(dataDir, args, env) {
      const command = [process.execPath, main, "serve", "--data-dir", dataDir, ...args];
      const running = daemon(command, { ready: /ready at/, env: () => env });
      const server = {
        now: Date.now,
        stop: running.stop,
        errors: () => running.output.split("\n").filter((line) => line.includes('"level":"error"')),
        async start() {
          await running.start();
          const stored = credentialsIn(dataDir);
          server.url = /ready at (\S+)/.exec(running.output)[1];
          server.ca = readFileSync(stored.PANELGATE_CA_FILE, "utf8");
          server.root = apiFor(server, {
            apiKey: stored.PANELGATE_API_KEY,
            apiSecret: stored.PANELGATE_API_SECRET,
          });
        },
      };
      return server;
    },
  };
}

export const today = buildIn({ name: "today", folder: inCheckout() });
export const releases = inject("releases").map(buildIn);

const kebab = (name) => name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);

export const asFlags = (settings) =>
  Object.entries(settings).flatMap(([name, value]) => [`--${kebab(name)}`, String(value)]);

export const asVariables = (settings) =>
  Object.fromEntries(
    Object.entries(settings).map(([name, value]) => [
      `PANELGATE_${kebab(name).replaceAll("-", "_").toUpperCase()}`,
      String(value),
    ]),
  );

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { vi } from "vitest";

const CHECKOUT = join(import.meta.dirname, "../../../..");

/** Returns the built command, where any user can read it. A checkout under /root is copied out. */
export function installProduct(folder) {
  const main = "dist/src/cli/main.js";
  try {
    execFileSync("test", ["-r", join(CHECKOUT, main)], { uid: 65534, gid: 65534, cwd: "/" });
    return join(CHECKOUT, main);
  } catch {
    mkdirSync(folder, { recursive: true });
    const parts = ["dist", "node_modules", "package.json"].map((name) => join(CHECKOUT, name));
    try {
      execFileSync("cp", ["-RHl", ...parts, folder], { stdio: "pipe" });
    } catch {
      execFileSync("cp", ["-RH", "--remove-destination", ...parts, folder]);
    }
    return join(folder, main);
  }
}

/** For `ready`: a port on 127.0.0.1, or a socket's path, takes connections. */
export const accepting = (address) => async () => {
  const socket = typeof address === "number" ? connect(address, "127.0.0.1") : connect(address);
  const accepted = await once(socket, "connect").catch(() => false);
  socket.destroy();
  return Boolean(accepted);
};

/** A program that stays in the foreground. `ready` is a pattern in its output, or a function. */
export function daemon([program, ...args], { ready, env = () => ({}), ...options }) {
  let ended;
  const self = {
    output: "",
    /** Does nothing if it is running. */
    async start() {
      if (self.child?.killed) await ended;
      if (self.child?.exitCode === null && !self.child.signalCode) return;
      const from = self.output.length;
      // In a process group of its own, since some daemons signal their whole group as they stop.
      const child = spawn(program, args, {
        env: { PATH: process.env.PATH, ...env() },
        cwd: "/",
        stdio: ["ignore", "pipe", "pipe"],
        detached: true,
        ...options,
      });
      self.child = child;
      for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (self.output += text));
      await once(child, "spawn");
      ended = once(child, "exit");
      while (!(ready instanceof RegExp ? ready.test(self.output.slice(from)) : await ready())) {
        if (child.exitCode !== null || child.signalCode) throw new Error(`${program} ended:\n${self.output}`);
        await sleep(50);
      }
    },
    async stop(signal = "SIGTERM") {
      self.child?.kill(signal);
      await ended;
    },
  };
  return self;
}

/** The complaints of probes that run without a pause while the daemon is stopped, a few times over. */
export async function complaintsWhileStopping(daemon, probe) {
  const complaints = new Set();
  for (const _round of [1, 2, 3]) {
    await daemon.start();
    await vi.waitFor(probe, { timeout: 40_000 });
    let isStopping = true;
    async function keepProbing() {
      while (isStopping) await probe().catch((error) => complaints.add(error.details ?? error.message));
    }
    const probes = [1, 2, 3].map(keepProbing);
    await daemon.stop().finally(() => (isStopping = false));
    await Promise.all(probes);
  }
  return [...complaints];
}

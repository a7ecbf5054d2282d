import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";
import { reservePort } from "./ports.js";
import { runProgram } from "./programs.js";
import { makeScratch, removeScratch } from "./scratch.js";

/** A redis-server on a loopback port, until the test ends. It keeps nothing unless it is told to SAVE. */
export async function startRedis(flags = []) {
  const [port, folder] = [await reservePort(), makeScratch()];
  let child;
  let ended;
  const redis = {
    port,
    url: `redis://127.0.0.1:${port}`,
    async start() {
      const place = ["--bind", "127.0.0.1", "--port", `${port}`, "--dir", folder];
      child = spawn("redis-server", [...place, "--save", "", ...flags]);
      ended = once(child, "close");
      let output = "";
      await new Promise((resolve, reject) => {
        child.stdout.on("data", (chunk) => {
          output += chunk;
          if (output.includes("Ready to accept")) resolve();
        });
        ended.then(() => reject(new Error(output)), reject);
      });
    },
    async kill() {
      child.kill("SIGKILL");
      await ended;
    },
    pid: () => child.pid,
    hang: () => child.kill("SIGSTOP"),
    wake: () => child.kill("SIGCONT"),
    cli: async (...args) => (await runProgram("redis-cli", ["-p", `${port}`, ...args])).stdout.trim(),
  };
  onTestFinished(() => redis.kill().finally(() => removeScratch(folder)));
  await redis.start();
  return redis;
}

/** One node's way to a server that the test has set up. While it is cut, whatever is sent is lost. */
export async function relayTo(url) {
  const { hostname, port } = new URL(url);
  const sockets = new Set();
  let isCut = false;
  const relay = { sent: "" };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: hostname, port: Number(port), noDelay: true });
    near.on("data", (chunk) => (relay.sent += chunk.toString("latin1")));
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on("data", (chunk) => isCut || to.write(chunk));
      from.on("error", () => {}).on("close", () => sockets.delete(from) && to.destroy());
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const dropAll = () => {
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(() => {
    server.close();
    dropAll();
  });
  return Object.assign(relay, {
    url: Object.assign(new URL(url), { port: server.address().port }).href,
    cut: () => (isCut = true),
    mend() {
      isCut = false;
      dropAll();
    },
  });
}

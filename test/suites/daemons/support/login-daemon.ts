import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll } from "vitest";
import { reservePort } from "../../../helpers/ports.js";
import { makeScratch, removeScratch } from "../../../helpers/scratch.js";

export const LOOPBACK = "127.0.0.1";

function accepts(address) {
  const socket = connect(address);
  return once(socket, "connect")
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

/**
 * Runs a daemon in the foreground for the tests of one file or `describe`. `prepare` gets the daemon, with
 * its scratch `folder` and a free `port`, and returns the command. It may set `socket` to be used instead.
 */
export function useDaemon(prepare) {
  const daemon = { output: "" };
  let child;
  let ended;

  beforeAll(async () => {
    Object.assign(daemon, { folder: makeScratch(), port: await reservePort() });
    const [command, ...args] = await prepare(daemon);
    // In a process group of its own, since some daemons signal their whole group as they stop.
    child = spawn(command, args, { stdio: ["ignore", "pipe", "pipe"], detached: true });
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (daemon.output += text));
    await once(child, "spawn");
    ended = once(child, "exit");
    while (
      !(await accepts(daemon.socket ? { path: daemon.socket } : { host: LOOPBACK, port: daemon.port }))
    ) {
      if (child.exitCode !== null || child.signalCode) throw new Error(`${command} ended:\n${daemon.output}`);
      await sleep(50);
    }
  });
  afterAll(async () => {
    child?.kill();
    await ended;
    // An earlier hook may have failed, and an error here would skip that one's clearing up.
    if (daemon.folder) removeScratch(daemon.folder);
  });
  return daemon;
}

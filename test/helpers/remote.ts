import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { vi } from "vitest";
import { reservePort } from "./ports.js";
import { makeScratch, removeScratch } from "./scratch.js";

export const REMOTE_PASSWORD = "the-remotes-own-password";

/**
 * `rclone serve webdav` on loopback, behind a relay whose `fault` can be set: "corrupt" changes a byte of each
 * upload, "refuse" answers 401 and quotes the credentials, and "hang" answers no upload.
 */
export async function startRemote() {
  const [scratch, port, serverPort] = [makeScratch(), await reservePort(), await reservePort()];
  const [served, rcloneConfig] = [join(scratch, "served"), join(scratch, "rclone.conf")];
  mkdirSync(served);
  const pass = execFileSync("rclone", ["obscure", REMOTE_PASSWORD], { encoding: "utf8" });
  const section = `[offsite]\ntype = webdav\nurl = http://127.0.0.1:${port}\nuser = keeper\npass = ${pass}`;
  writeFileSync(rcloneConfig, section);
  const login = ["--user=keeper", `--pass=${REMOTE_PASSWORD}`];
  const place = [served, `--addr=127.0.0.1:${serverPort}`, "--dir-cache-time=0", `--config=${rcloneConfig}`];
  const child = spawn("rclone", ["serve", "webdav", ...place, ...login], { stdio: "ignore" });
  const ended = once(child, "close");
  await vi.waitFor(() => fetch(`http://127.0.0.1:${serverPort}`), { timeout: 30_000 });

  const relay = createServer((incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    remote.requests.push(`${method} ${path}`);
    if (remote.fault === "refuse")
      return outgoing.writeHead(401).end(`${REMOTE_PASSWORD} is wrong in ${headers.authorization}`);
    if (remote.fault === "hang" && method === "PUT") return;
    if (remote.fault === "corrupt" && method === "PUT") incoming.once("data", (chunk) => (chunk[0] ^= 1));
    const onward = request({ host: "127.0.0.1", port: serverPort, method, path, headers }, (reply) =>
      reply.pipe(outgoing.writeHead(reply.statusCode, reply.headers)),
    );
    incoming.pipe(onward.on("error", () => outgoing.destroy()));
    outgoing.on("close", () => onward.destroy());
  });

  const remote = {
    settings: { backupRemote: "offsite:panelgate", rcloneConfig },
    fault: undefined,
    requests: [],
    pathOf: (name) => join(served, "panelgate", name),
    namesIn: (folder) => (existsSync(remote.pathOf(folder)) ? readdirSync(remote.pathOf(folder)) : []),
    async mend() {
      remote.fault = undefined;
      if (!relay.listening) await once(relay.listen(port, "127.0.0.1"), "listening");
    },
    goDown: () => relay.close().closeAllConnections(),
    async stop() {
      remote.goDown();
      child.kill("SIGKILL");
      await ended;
      removeScratch(scratch);
    },
  };
  await remote.mend();
  return remote;
}

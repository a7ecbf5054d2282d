// Any user can take a port above 1023 while its daemon is down, to keep it from starting or to answer in its place.
import { once } from "node:events";
import { readdir, readFile, readlink } from "node:fs/promises";
import { createServer } from "node:net";
import { codeOf } from "../../support/errors.js";
import type { Host } from "../machine/layout.js";
import { listProcesses } from "../machine/processes.js";
import { run } from "../machine/run.js";
import { kernelNameOf } from "./places.js";

/** Has the kernel drop these users' answers to a connection on these ports. With no users it removes the rule. */
export async function silence(host: Host, uids: readonly number[], ports: readonly number[]): Promise<void> {
  const table = `table inet ${kernelNameOf(host)}`;
  const rules = `${table} {
  chain reserved_ports {
    type filter hook output priority filter
    tcp flags & (syn | ack) == syn | ack tcp sport { ${ports.join()} } meta skuid { ${uids.join()} } drop
  }
}\n`;
  // One transaction. The table is named first, since one that is missing cannot be deleted.
  const input = `${table}\ndelete ${table}\n${uids.length > 0 && ports.length > 0 ? rules : ""}`;
  await run("nft", [input]);
}

const tablesOf = async (...names: string[]): Promise<string> =>
  (await Promise.all(names.map((name) => readFile(`/proc/net/${name}`, "utf8").catch(() => "")))).join("");

async function tcpSockets(): Promise<{ port: number; uid: number; isListening: boolean }[]> {
  const rows = (await tablesOf("tcp", "tcp6")).matchAll(/^ *\d+: \w+:(\w+) \S+ (\w+)(?: +\S+){3} +(\d+)/gm);
  return [...rows].map(([, port = "", state, uid]) => ({
    port: Number.parseInt(port, 16),
    uid: Number(uid),
    isListening: state === "0A",
  }));
}

/** Those of these users that listen on one of these ports. */
export async function listenersOn(ports: readonly number[], uids: readonly number[]): Promise<number[]> {
  const sockets = (await tcpSockets()).filter(({ port, isListening }) => isListening && ports.includes(port));
  return uids.filter((uid) => sockets.some((each) => each.uid === uid));
}

async function isTaken(port: number): Promise<boolean> {
  const probe = createServer().listen(port);
  const failure = await once(probe, "listening").then(() => undefined, codeOf);
  if (!failure) await once(probe.close(), "close");
  return failure === "EADDRINUSE";
}

/** A socket that is only bound is in none of the kernel's tables, so its port cannot be told. */
async function withUnlistedSockets(uids: readonly number[]): Promise<number[]> {
  const listed = new Set((await tablesOf("tcp", "tcp6", "udp", "udp6", "unix", "netlink")).split(/\s+/));
  const found = new Set<number>();
  for (const { pid, uid } of (await listProcesses()).filter((each) => uids.includes(each.uid))) {
    for (const name of await readdir(`/proc/${pid}/fd`).catch(() => [])) {
      const inode = /^socket:\[(\d+)/.exec(await readlink(`/proc/${pid}/fd/${name}`).catch(() => ""))?.[1];
      if (inode && !listed.has(inode)) found.add(uid);
    }
  }
  return [...found];
}

/** Those of these users that keep a daemon from listening on a port. */
export async function holdersOf(port: number, uids: readonly number[]): Promise<number[]> {
  const sockets = (await tcpSockets()).filter((each) => each.port === port);
  if (sockets.some(({ isListening }) => isListening)) return listenersOn([port], uids);
  if (!(await isTaken(port))) return [];
  const connected = uids.filter((uid) => sockets.some((each) => each.uid === uid));
  return connected.length > 0 ? connected : withUnlistedSockets(uids);
}

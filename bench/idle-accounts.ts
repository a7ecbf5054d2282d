import { once } from "node:events";
import { get } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { localUsers } from "../src/host/machine/passwd.js";
import { eventually, listProcesses, type Process, readProc } from "../src/host/machine/processes.js";
import { MINUTE } from "../src/support/time.js";
import { call } from "./processes.js";
import { printTable, under, withSpread } from "./statistics.js";
import { FIRST_UID, type WebHost, withWebHost } from "./web-host.js";

const ACCOUNTS = 200;
const NEW_SITES = 5;

/** Makes an account with a domain and a PHP page. Returns what waits for that page, and says how long it all took. */
async function newSite(
  { server, httpPort, phpVersion }: WebHost,
  username: string,
): Promise<() => Promise<number>> {
  const [started, host] = [performance.now(), `${username}.test`];
  const create = async (path: string, body: object) =>
    JSON.parse(await call(server, "POST", path, body)).data;
  const { id: user_id } = await create("/v1/accounts", {
    username,
    email: `${username}@example.com`,
    password: "correct horse",
  });
  const { document_root } = await create("/v1/domains", { name: host, user_id, php_version: phpVersion });
  const page = { user_id, path: `${document_root}/index.php`, content: "<?php echo 6 * 7;" };
  await call(server, "PUT", "/v1/files/content", page);
  async function isServed(): Promise<boolean> {
    const request = get({ host: "127.0.0.1", port: httpPort, headers: { host }, agent: false });
    return (await text((await once(request, "response"))[0])) === "42";
  }
  return async () => {
    if (!(await eventually(isServed, MINUTE))) throw new Error(`${host} is not served`);
    return performance.now() - started;
  };
}

/** The host's users' processes, those that name its folder, and their children. */
async function processesOf({ root }: WebHost): Promise<Process[]> {
  const uids = localUsers().flatMap(({ uid, home }) => (home.startsWith(`${root}/`) ? uid : []));
  const [all, pids] = [await listProcesses(), new Set<number>()];
  for (const { pid, uid } of all)
    if (uids.includes(uid) || (await readProc(pid, "cmdline")).includes(root)) pids.add(pid);
  return all.filter(({ pid, parent }) => pids.has(pid) || pids.has(parent));
}

/** Shared pages are divided among those that share them, and page tables count. */
async function megabytesOf(processes: readonly Process[]): Promise<number> {
  let kilobytes = 0;
  for (const { pid } of processes) {
    const figures = (await readProc(pid, "smaps_rollup")) + (await readProc(pid, "status"));
    for (const [, amount] of figures.matchAll(/^(?:Pss|VmPTE):\s+(\d+)/gm)) kilobytes += Number(amount);
  }
  return kilobytes / 1024;
}

/** The memory of a host whose accounts have each served a PHP page and gone idle, and how soon it serves one more. */
export const idleAccounts = (): Promise<void> =>
  withWebHost(async (host) => {
    const sites = [];
    for (let index = 0; index < ACCOUNTS; index++) sites.push(await newSite(host, `idle${index}`));
    for (const served of sites) await served();
    const awake = await megabytesOf(await processesOf(host));
    const isIdle = async (): Promise<boolean> =>
      (await processesOf(host)).every(({ uid }) => uid < FIRST_UID);
    for (const deadline = performance.now() + 5 * MINUTE; !(await isIdle()); await sleep(5000))
      if (performance.now() > deadline) throw new Error("The accounts do not go idle");
    const processes = await processesOf(host);
    const idle = await megabytesOf(processes);
    const sockets = await megabytesOf(processes.filter(({ name }) => name.startsWith("systemd-socket")));

    const waits: number[] = [];
    for (let index = 0; index < NEW_SITES; index++) {
      waits.push(await (await newSite(host, `new${index}`))());
      await sleep(2000);
    }
    printTable(`${ACCOUNTS} accounts, each with a PHP site`, [
      ["just visited, MB", awake.toFixed(0), ""],
      ["idle, MB", idle.toFixed(0), under([idle], 1000)],
      ["of that, to hold sockets without systemd", sockets.toFixed(0), ""],
      ["a new account's first page, ms", withSpread(waits), under(waits, 2000)],
    ]);
  });

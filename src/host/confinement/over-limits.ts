import { setTimeout as sleep } from "node:timers/promises";
import { type Db, openDatabase } from "../../core/db/database.js";
import { findPostmaster } from "../../core/db/embedded/cluster.js";
import { urlOf } from "../../core/db/embedded/embedded-postgres.js";
import { messageOf } from "../../support/errors.js";
import { createLogger } from "../../support/logger.js";
import { SECOND } from "../../support/time.js";
import type { Host } from "../machine/layout.js";
import { listProcesses, readProc } from "../machine/processes.js";
import { accountUsers } from "../machine/system-users.js";
import type { LimitName } from "./contract.js";
import { readStandings } from "./standings.js";

type Amounts = Partial<Record<LimitName, number>>;

/** Counted since the process began. A clock tick is a hundredth of a second, so a second's ticks are a percentage. */
const RATES = ["cpu_limit_percent", "io_read_bps", "io_write_bps"];

async function amountsOf(pid: number): Promise<Amounts> {
  const files = ["stat", "smaps_rollup", "io", "cmdline"].map((name) => readProc(pid, name));
  const [stat = "", memory, io, command] = await Promise.all(files);
  const fields = stat.replace(/^.*\) /s, "").split(" ");
  const named = (name: string): number =>
    Number(new RegExp(`^${name}: +(\\d+)`, "m").exec(`${memory}${io}`)?.[1] ?? 0);
  return {
    cpu_limit_percent: Number(fields[11] ?? 0) + Number(fields[12] ?? 0),
    memory_limit_mb: (named("Pss_Anon") + named("Pss_Shmem")) / 1024,
    process_limit: command?.includes("/home-worker.js") ? 0 : Number(fields[17] ?? 0),
    io_read_bps: named("read_bytes"),
    io_write_bps: named("write_bytes"),
  };
}

/** By uid, over one second. It reads the processes and not the groups, which an earlier release did not make. */
async function measureUsers(uids: readonly number[]): Promise<Map<number, Amounts>> {
  const processes = (await listProcesses()).filter(({ uid }) => uids.includes(uid));
  const readAll = (): Promise<Amounts[]> => Promise.all(processes.map(({ pid }) => amountsOf(pid)));
  const before = await readAll();
  const after = await sleep(SECOND).then(readAll);
  const sums = new Map<number, Amounts>();
  for (const [index, { uid }] of processes.entries()) {
    const sum = sums.get(uid) ?? {};
    for (const [name, amount] of Object.entries(after[index] ?? {}) as [LimitName, number][])
      sum[name] =
        (sum[name] ?? 0) + Math.max(amount - ((RATES.includes(name) && before[index]?.[name]) || 0), 0);
    sums.set(uid, sum);
  }
  return sums;
}

async function databaseOf({ settings: { databaseUrl, dataDir } }: Host): Promise<string> {
  if (databaseUrl) return databaseUrl;
  const postmaster = await findPostmaster(`${dataDir}/postgres`);
  if (!postmaster) throw new Error("the database is not running");
  return urlOf(`${dataDir}/postgres`, postmaster.port);
}

/** Lines on the limits that are not control groups'. */
export type MoreExcesses = (db: Db) => Promise<string[]>;

/** A line for each limit that an account passes at this moment. */
export async function listExcesses(host: Host, more: MoreExcesses): Promise<string[]> {
  const users = accountUsers(host);
  const db = openDatabase(await databaseOf(host), createLogger());
  const [standings, names, others] = await Promise.all([
    readStandings(db),
    db.selectFrom("accounts").select(["id", "username"]).execute(),
    more(db).catch((error) => [`The list is incomplete: ${messageOf(error)}`]),
  ]).finally(() => db.destroy());
  const use = await measureUsers([...users.values()].map(({ uid }) => uid));
  const lines = standings.flatMap(({ id, limits }) => {
    const amounts = Object.entries(use.get(users.get(id)?.uid ?? -1) ?? {}) as [LimitName, number][];
    const username = names.find((each) => each.id === id)?.username;
    return amounts
      .filter(([name, amount]) => limits[name] > 0 && amount > limits[name])
      .map(([name, amount]) => `${username} uses ${Math.ceil(amount)}, and its ${name} is ${limits[name]}`);
  });
  return [...lines, ...others];
}

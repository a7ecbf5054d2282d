// A run's log is one file of root's, which the job reaches only through a pipe: a line on its end, then its output.
import { readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { ignoring, statOf } from "../../homes/disk/folder.js";
import { MINUTE } from "../../support/time.js";
import type { Host } from "../machine/layout.js";
import type { Job, LoggedRun } from "./contract.js";

export const HEADER_BYTES = 48;
/** So much is kept of an output's start, and so much of its end. A log has one byte more if there was more. */
export const PART_BYTES = 16 * 1024;

const MOST_RUNS = { ofJob: 20, ofAccount: 1000 };
const NAME = /^(\d{19})\.(manual|scheduled)$/;

/** The logs are outside the account's quota, so its jobs share an allowance. */
export const runsKept = (jobs: number): number =>
  Math.max(1, Math.min(MOST_RUNS.ofJob, Math.floor(MOST_RUNS.ofAccount / jobs)));

/** All logs, an account's, or a job's. */
export const logsOf = (host: Host, ...whose: (number | string)[]): string =>
  host.path("/var/log/panelgate-cron", ...whose.map(String));

const entriesOf = async (folder: string): Promise<string[]> =>
  (await readdir(folder).catch(ignoring("ENOENT"))) ?? [];

/** Newest first. */
const namesIn = async (folder: string): Promise<string[]> =>
  (await entriesOf(folder))
    .filter((name) => NAME.test(name))
    .sort()
    .reverse();

export function parseLog(name: string, log: Buffer): LoggedRun {
  const [, stamp = "", trigger] = NAME.exec(name) ?? [];
  const [, ended, code, timedOut, emailFailed] =
    /^(\d{19}) (\d+) ([01]) ([01])/.exec(log.toString("latin1", 0, HEADER_BYTES)) ?? [];
  const bytes = log.subarray(HEADER_BYTES);
  const truncated = bytes.length > 2 * PART_BYTES;
  const text = truncated
    ? `${bytes.subarray(0, PART_BYTES)}\n[…]\n${bytes.subarray(-PART_BYTES)}`
    : `${bytes}`;
  return {
    stamp,
    manual: trigger === "manual",
    output: text.replaceAll("\0", "\ufffd"),
    truncated,
    end: ended
      ? { stamp: ended, exitCode: Number(code), timedOut: timedOut === "1", emailFailed: emailFailed === "1" }
      : undefined,
  };
}

export async function readRuns(folder: string): Promise<LoggedRun[]> {
  const runs: LoggedRun[] = [];
  for (const name of await namesIn(folder)) {
    const log = await readFile(join(folder, name)).catch(ignoring("ENOENT"));
    if (log) runs.push(parseLog(name, log));
  }
  return runs;
}

export const lastStampIn = async (folder: string): Promise<string | undefined> =>
  (await namesIn(folder))[0]?.split(".")[0];

/** A job may be made and run after a pass has read the rows, so fresh logs are left to a later pass. */
export async function removeOtherLogs(host: Host, uid: number, jobs: readonly Job[]): Promise<void> {
  const known = new Set(jobs.map(({ id }) => id));
  for (const id of await entriesOf(logsOf(host, uid))) {
    const folder = logsOf(host, uid, id);
    if (known.has(id) || Number((await statOf(folder))?.mtimeMs) > Date.now() - MINUTE) continue;
    await rm(folder, { recursive: true, force: true });
  }
}

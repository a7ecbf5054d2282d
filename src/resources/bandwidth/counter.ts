import { join } from "node:path";
import { isUnavailable } from "../../core/db/database.js";
import type { Core } from "../../core/module.js";
import type { Change } from "../../core/tenancy/change.js";
import { SECOND } from "../../support/time.js";
import { logStemsOf } from "../domains/log-names.js";
import { domains } from "../domains/store.js";
import { subdomains } from "../subdomains/store.js";
import type { Bookmark } from "./bookmarks.js";
import { type Counting, countHost } from "./count-host.js";
import { loadHosts, loadLongNames, savePosition } from "./ledger.js";
import { listLogs, openLog } from "./log-file.js";
import { announceExcesses } from "./notices.js";
import type { BandwidthSettings } from "./settings.js";

export interface CounterParts extends Pick<Core, "db" | "clock" | "logger" | "events" | "jobs" | "tenancy"> {
  readonly settings: BandwidthSettings;
}

const HOSTS_PER_QUERY = 500;

/** Counts what is new in the folder. Safe to run on several nodes at once. */
export async function countLogs(parts: Counting, folder: string): Promise<void> {
  const { db, logger, signal } = parts;
  const logs = await listLogs(folder).catch((err) => logger.warn({ err }, "--access-log-dir cannot be read"));
  if (!logs) return;
  const names = [...logs.keys(), ...(await loadLongNames(db))];
  for (let start = 0; start < names.length; start += HOSTS_PER_QUERY) {
    for (const host of await loadHosts(db, names.slice(start, start + HOSTS_PER_QUERY))) {
      signal.throwIfAborted();
      const paths = (logs.get(logStemsOf(host.host).access) ?? []).map((name) => join(folder, name));
      await countHost(parts, host, paths).catch((err) => {
        if (signal.aborted || isUnavailable(err)) throw err;
        logger.warn({ err, host: host.host }, "A host's access logs could not be counted");
      });
    }
  }
}

async function endOf(path: string): Promise<Bookmark | undefined> {
  const file = await openLog(path);
  if (!file) return undefined;
  try {
    const head = await file.head();
    return head
      ? { inode: file.inode, head, offset: file.size, tail: await file.tail(file.size) }
      : undefined;
  } finally {
    await file.close();
  }
}

export function startCounting(parts: CounterParts): void {
  const { events, jobs, logger, settings } = parts;
  const folder = settings.accessLogDir;
  if (!folder) return;

  /** A log's times are whole seconds, too coarse to part a new site from one that was just deleted. */
  async function skipEarlierLines(change: Change, domain_id: string, host: string): Promise<void> {
    if (change.caller.environment !== "live") return;
    const bookmark = await endOf(join(folder as string, `${logStemsOf(host).access}.log`)).catch((err) =>
      logger.warn({ err, host }, "A new host's access log could not be read"),
    );
    // Unfiltered: positions are not a tenant's rows.
    if (bookmark)
      await savePosition(change.unfiltered, { domain_id, host, version: 0, bookmarks: [bookmark] });
  }

  events.on(domains, "created", ({ row }, change) => skipEarlierLines(change, row.id, row.domain_name));
  events.on(subdomains, "created", ({ row }, change) =>
    skipEarlierLines(change, row.domain_id, row.full_name),
  );
  jobs.recur("Counting bandwidth", settings.accessLogInterval * SECOND, async (signal) => {
    await countLogs({ ...parts, signal }, folder);
    await announceExcesses(parts);
  });
}

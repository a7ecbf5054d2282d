import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "kysely";
import type { Db } from "../../core/db/database.js";
import { LEASE } from "./lease.js";

const LONGEST_PAUSE = 50;

/** The version that a node with a lease has yet to reach, if there is such a node. */
async function awaitedVersion(db: Db, wanted: number | undefined): Promise<number | undefined> {
  const { rows } = await sql<{ wanted: number }>`
    select wanted from (select coalesce(${wanted ?? null}::bigint, version) as wanted from cluster) as target
    where exists (select from nodes where leased_until > now() and version < wanted)
  `.execute(db);
  return rows[0]?.wanted;
}

/**
 * Resolves once no node can use a key as it was before this call: each has caught up, or its lease is
 * over. It never fails. Without the database it waits for as long as any lease can last.
 */
export async function settle(db: Db): Promise<void> {
  const deadline = performance.now() + LEASE;
  const isEarly = (): boolean => performance.now() < deadline;

  async function poll(): Promise<void> {
    let wanted: number | undefined;
    for (let pause = 1; isEarly(); pause = Math.min(pause * 1.5, LONGEST_PAUSE)) {
      try {
        wanted = await awaitedVersion(db, wanted);
        if (wanted === undefined) return;
      } catch {
        pause = LONGEST_PAUSE;
      }
      await sleep(pause);
    }
  }

  let timer: NodeJS.Timeout | undefined;
  // For a query that hangs. A timer can fire a little early.
  await Promise.race([
    poll(),
    new Promise((resolve) => (timer = setTimeout(resolve, LEASE + LONGEST_PAUSE))),
  ]);
  clearTimeout(timer);
}

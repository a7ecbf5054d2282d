import pg from "pg";
import { CONNECT_TIMEOUT, outage, READ_ONLY } from "./connection.js";
import type { DatabaseUrl } from "./url.js";

const STATE = `select pg_is_in_recovery() as "isStandby",
  current_setting('transaction_read_only') = 'on' as "isReadOnly"`;

/** Each promotion begins a higher timeline, with which the names of the log's files start. */
const TIMELINE = `select system_identifier::text as system, left(pg_walfile_name(pg_current_wal_lsn()), 8) as timeline
  from pg_control_system()`;

async function ask(client: pg.ClientBase, text: string): Promise<pg.QueryResultRow> {
  return (await client.query({ text, query_timeout: CONNECT_TIMEOUT } as pg.QueryConfig)).rows[0];
}

/** Returns a check that rejects a server which is not the URL's target. */
export function createTargetCheck(
  target: DatabaseUrl["target"],
  hasRivals: boolean,
): (client: pg.ClientBase) => Promise<void> {
  const newest = new Map<string, string>();

  /** An old primary that comes back takes itself for the primary still, and knows of no later revocation. */
  async function refuseReplaced(client: pg.ClientBase): Promise<void> {
    // Some hosted services keep these functions to themselves.
    const found = await ask(client, TIMELINE).catch((error) =>
      error instanceof pg.DatabaseError && error.severity === "ERROR" ? undefined : Promise.reject(error),
    );
    if (!found) return;
    if (found.timeline < (newest.get(found.system) ?? ""))
      throw outage("it was replaced as the primary", READ_ONLY);
    newest.set(found.system, found.timeline);
  }

  return async (client) => {
    if (target === "any") return;
    const { isStandby, isReadOnly } = await ask(client, STATE);
    if (isStandby) throw outage("it is a standby", READ_ONLY);
    if (isReadOnly && target === "read-write") throw outage("it is read-only", READ_ONLY);
    if (hasRivals) await refuseReplaced(client);
  };
}

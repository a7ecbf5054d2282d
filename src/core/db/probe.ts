import pg from "pg";
import type { Route } from "./connect.js";
import { pidOf } from "./connection.js";

export interface Backends {
  /** Processes on the server that a connection is waiting for. */
  readonly awaited: readonly number[];
  /** Those whose connections were given up. They may hold locks still, and are ended. */
  readonly abandoned: readonly number[];
}

const INSPECT = `
  select pg_backend_pid() as own_pid,
    array(select pid from pg_stat_activity where pid = any($1) and state not like 'idle%') as working,
    (select count(pg_terminate_backend(pid)) from pg_stat_activity
      where pid = any($2) and pid <> pg_backend_pid() and application_name = current_setting('application_name'))`;

/**
 * Asks on a new connection whether the database answers. Undefined if it does not. Otherwise the awaited
 * processes that are not working on anything, so that no answer will come from them.
 */
export async function probe(
  route: Route,
  options: pg.ClientConfig,
  backends: Backends,
): Promise<number[] | undefined> {
  let client: pg.Client | undefined;
  try {
    client = await route.connect(options);
    const [found] = (await client.query(INSPECT, [backends.awaited, backends.abandoned])).rows;
    // A pooler hands out process ids of its own.
    if (found.own_pid !== pidOf(client)) return [];
    return backends.awaited.filter((pid) => !found.working.includes(pid));
  } catch (error) {
    // A refusal in PostgreSQL's own words, such as for too many connections, is an answer.
    return error instanceof pg.DatabaseError ? [] : undefined;
  } finally {
    void client?.end();
  }
}

import { connectTo } from "../../core/db/connect.js";
import { type EmbeddedPostgres, startEmbeddedPostgres } from "../../core/db/embedded/embedded-postgres.js";
import type { Logger } from "../../support/logger.js";

/** A worker's pool, its locks and its lease. */
const CONNECTIONS_PER_WORKER = 16;
/** For commands, and PostgreSQL's own reserve. */
const SPARE_CONNECTIONS = 20;

/** Returns whether the limit had to be raised, which takes a restart. */
async function allowConnections(url: string, needed: number): Promise<boolean> {
  const client = await connectTo(url);
  try {
    const { rows } = await client.query<{ max_connections: string }>("show max_connections");
    if (Number(rows[0]?.max_connections) >= needed) return false;
    await client.query(`alter system set max_connections = ${needed}`);
    return true;
  } finally {
    await client.end();
  }
}

/** Starts the embedded PostgreSQL, with room for every worker's connections. */
export async function startSharedDatabase(
  dataDir: string,
  workers: number,
  logger: Logger,
): Promise<EmbeddedPostgres> {
  const embedded = await startEmbeddedPostgres(dataDir);
  const isRaised = await allowConnections(embedded.url, workers * CONNECTIONS_PER_WORKER + SPARE_CONNECTIONS);
  // One that was already running may be another server's.
  if (isRaised && embedded.startedHere) {
    await embedded.stop();
    await embedded.revive();
  } else if (isRaised) {
    logger.warn("The embedded PostgreSQL has too few connections for these workers until it is restarted");
  }
  return embedded;
}

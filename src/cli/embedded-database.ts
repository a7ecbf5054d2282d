import { join } from "node:path";
import { refuseUnfinishedRestore } from "../app/unfinished-restore.js";
import type { PrimarySettings } from "../app/workers/settings.js";
import { startSharedDatabase } from "../app/workers/shared-database.js";
import { connectTo } from "../core/db/connect.js";
import { findPostmaster, shutDown } from "../core/db/embedded/cluster.js";
import { DATABASE_UNIT, unitOf } from "../core/db/embedded/custody.js";
import { hasEmbeddedPostgres, urlOf } from "../core/db/embedded/embedded-postgres.js";
import { isNodeLockHeld } from "../core/db/node-lock.js";
import { OperatorError } from "../support/errors.js";
import { createLogger } from "../support/logger.js";

export async function startDatabase({ dataDir, databaseUrl, workers }: PrimarySettings): Promise<void> {
  if (databaseUrl)
    throw new OperatorError("PANELGATE_DATABASE_URL is set, so no embedded PostgreSQL is used.");
  refuseUnfinishedRestore(dataDir);
  const { startedHere } = await startSharedDatabase(dataDir, workers, createLogger());
  console.log(`The embedded PostgreSQL ${startedHere ? "is" : "was already"} running.`);
}

/** False too for a database that cannot say, which must still be stoppable. */
async function isServed(url: string): Promise<boolean> {
  const client = await connectTo(url).catch(() => undefined);
  return client !== undefined && isNodeLockHeld(client).finally(() => client.end());
}

export async function stopDatabase({ dataDir }: PrimarySettings): Promise<void> {
  if (!hasEmbeddedPostgres(dataDir))
    throw new OperatorError(`There is no embedded PostgreSQL in ${dataDir}: check --data-dir.`);
  const folder = join(dataDir, "postgres");
  const postmaster = await findPostmaster(folder);
  if (!postmaster) return console.log("The embedded PostgreSQL was not running.");
  if ((await unitOf(folder)) === "its own")
    throw new OperatorError(`systemd would start it again: run systemctl stop ${DATABASE_UNIT}.`);
  if (await isServed(await urlOf(folder, postmaster.port)))
    throw new OperatorError("A server is using the database, and would start it again: stop that first.");
  await shutDown(folder);
  console.log("The embedded PostgreSQL has stopped.");
}

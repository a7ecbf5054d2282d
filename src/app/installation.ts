import { mkdir } from "node:fs/promises";
import { type Db, openDatabase } from "../core/db/database.js";
import { takeCustody } from "../core/db/embedded/custody.js";
import { hasEmbeddedPostgres, startEmbeddedPostgres } from "../core/db/embedded/embedded-postgres.js";
import { inspectDatabase, migrate } from "../core/db/migrate.js";
import { holdNodeLock } from "../core/db/node-lock.js";
import { requireSessions } from "../core/db/pooler.js";
import { readDatabaseUrl } from "../core/db/url.js";
import type { Keyring } from "../core/secrets/keyring.js";
import { createFirstKey, openKeyring, readMasterKeys } from "../core/secrets/master-key.js";
import { messageOf, OperatorError } from "../support/errors.js";
import type { Lifecycle } from "../support/lifecycle.js";
import type { Logger } from "../support/logger.js";
import { type Following, followRotations } from "./rotation/follow.js";
import type { Settings } from "./settings.js";
import { refuseUnfinishedRestore } from "./unfinished-restore.js";

export interface Installation {
  readonly db: Db;
  readonly databaseUrl: string;
  readonly vault: Keyring;
}

interface Parts extends Following {
  readonly settings: Settings;
  readonly logger: Logger;
  readonly lifecycle: Lifecycle;
}

/** Where a URL points, without its password. */
const placeOf = (url: string): string => url.replace(/^\w+:\/\/(.*@)?/s, "").replace(/\?.*/s, "");

/** Connects, and makes every check that can refuse a start. It changes nothing in an existing installation. */
async function connect({ settings, logger, lifecycle }: Parts) {
  refuseUnfinishedRestore(settings.dataDir);
  // A malformed key is refused before a database is made.
  await readMasterKeys(settings);
  const embedded = settings.databaseUrl ? undefined : await startEmbeddedPostgres(settings.dataDir);
  const adoptEmbedded = embedded && takeCustody(embedded, { settings, logger, lifecycle });

  const databaseUrl = (settings.databaseUrl ?? embedded?.url) as string;
  const { warning } = readDatabaseUrl(databaseUrl).ssl;
  if (warning) logger.warn(warning);
  const db = openDatabase(databaseUrl, logger);
  lifecycle.onStop(() => db.destroy());
  const { isNew } = await requireSessions(databaseUrl)
    .then(() => inspectDatabase(db))
    .catch((error) => {
      if (error instanceof OperatorError) throw error;
      throw new OperatorError(
        `Cannot connect to the database at ${placeOf(databaseUrl)}: ${messageOf(error)}.`,
      );
    });
  const vault = isNew ? undefined : await openKeyring(db, settings);
  return { db, databaseUrl, vault, adoptEmbedded };
}

/** For the server: sets up or migrates the database, and holds it against a server that shares no Redis. */
export async function openForServing(parts: Parts): Promise<Installation> {
  const { settings, lifecycle } = parts;
  const { db, databaseUrl, adoptEmbedded } = await connect(parts);
  if (await holdNodeLock(databaseUrl, lifecycle, settings.redisUrl !== undefined)) await adoptEmbedded?.();
  await mkdir(settings.dataDir, { recursive: true, mode: 0o700 });
  await migrate(db);
  await createFirstKey(db, settings);
  return { db, databaseUrl, vault: await followRotations({ ...parts, db }) };
}

/** For a command that works on an installation, whether or not its server is running. */
export async function openExisting(parts: Parts): Promise<Installation> {
  const { dataDir, databaseUrl } = parts.settings;
  const missing = (place: string): OperatorError =>
    new OperatorError(
      `There is no installation in ${place}: check the settings, or run panelgate serve first.`,
    );
  if (!databaseUrl && !hasEmbeddedPostgres(dataDir)) throw missing(dataDir);
  const { vault, ...connection } = await connect(parts);
  if (!vault) throw missing(databaseUrl ? placeOf(databaseUrl) : dataDir);
  return { db: connection.db, databaseUrl: connection.databaseUrl, vault };
}

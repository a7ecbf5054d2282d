import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { chmod, mkdir, readdir, rm, stat } from "node:fs/promises";
import { join, relative } from "node:path";
import { promisify } from "node:util";
import type pg from "pg";
import {
  credentialsFileIn,
  readCredentialsFile,
  writeCredentialsFile,
} from "../../client/credentials-file.js";
import { startEmbeddedPostgres } from "../../core/db/embedded/embedded-postgres.js";
import { MIGRATIONS } from "../../core/db/migrations/index.js";
import { KEY_SETTING, readMasterKeys } from "../../core/secrets/master-key.js";
import { fingerprintOf } from "../../core/secrets/vault.js";
import { ignoring } from "../../homes/disk/folder.js";
import { damaged } from "../../homes/tar/read-tar.js";
import { OperatorError } from "../../support/errors.js";
import { writePrivateFile } from "../../support/private-file.js";
import { exclusively } from "../exclusively.js";
import type { Settings } from "../settings.js";
import { refuseUnfinishedRestore, restoreMarkIn } from "../unfinished-restore.js";
import { FORMAT, MANIFEST, type Manifest, readArchive, textOf } from "./format.js";
import { beginLoading, hasTables } from "./load-database.js";
import { IS_ROOT, rootsOf } from "./roots.js";
import { createFileWriter } from "./write-files.js";

async function refuseWrongKey({ hasMasterKey, fingerprints }: Manifest, settings: Settings): Promise<void> {
  if (hasMasterKey && settings.masterKey === undefined) return;
  const keys = settings.masterKey === undefined ? [] : await readMasterKeys(settings);
  const given = keys.map((key) => fingerprintOf(key).toString("hex"));
  if (fingerprints.every((fingerprint) => given.includes(fingerprint))) return;
  const remedy = hasMasterKey
    ? "unset it, and the key in the backup is used"
    : "the backup does not contain that key";
  throw new OperatorError(`${KEY_SETTING} must hold the master key of the time of the backup: ${remedy}.`);
}

/** Reads the whole archive, and refuses one that could not be restored with these settings. Writes nothing. */
export async function verifyArchive(file: string, settings: Settings): Promise<Manifest> {
  let manifest: Manifest | undefined;
  for await (const entry of readArchive(file)) {
    if (manifest) continue;
    if (entry.path !== MANIFEST) break;
    manifest = JSON.parse(await textOf(entry)) as Manifest;
  }
  if (!manifest) throw damaged(`it does not begin with ${MANIFEST}`);
  if (manifest.format !== FORMAT || !manifest.database.migrations.every((name) => name in MIGRATIONS))
    throw new OperatorError(
      `${file} is from a newer release of Panelgate (${manifest.release}): upgrade this one.`,
    );
  await refuseWrongKey(manifest, settings);
  return manifest;
}

async function refuseOccupied(folder: string): Promise<void> {
  const names = (await readdir(folder).catch(ignoring("ENOENT"))) ?? [];
  if (names.some((name) => name !== "lost+found"))
    throw new OperatorError(
      `${folder} is not empty, and a restore overwrites nothing: move it aside, or choose another.`,
    );
}

/** credentials.env names the certificate by its whole path. */
async function repointCredentials(from: string, to: string): Promise<void> {
  const variables = await readCredentialsFile(credentialsFileIn(to));
  const caFile = variables.PANELGATE_CA_FILE;
  if (from === to || !caFile?.startsWith(`${from}/`)) return;
  await writeCredentialsFile(credentialsFileIn(to), {
    ...variables,
    PANELGATE_CA_FILE: join(to, relative(from, caFile)),
  });
}

const run = promisify(execFile);

/** Root may be restoring for a server that runs as the data folder's owner. */
async function giveToOwner(settings: Settings): Promise<void> {
  const { uid, gid } = await stat(settings.dataDir);
  if (!IS_ROOT || uid === 0) return;
  const folders = [...rootsOf(settings, false).values()].filter(existsSync).map((folder) => `${folder}/`);
  await run("chown", ["-hR", `${uid}:${gid}`, ...folders]);
  await chmod(settings.dataDir, 0o700);
}

async function unpack(
  client: pg.Client,
  file: string,
  manifest: Manifest,
  settings: Settings,
): Promise<void> {
  const database = await beginLoading(client, manifest.database);
  const roots = rootsOf(settings, manifest.hasHostedHomes);
  const files = createFileWriter(roots);
  for await (const entry of readArchive(file)) {
    if (entry.path !== MANIFEST) await (entry.path.startsWith("database/") ? database : files).add(entry);
  }
  await files.finish();
  await repointCredentials(manifest.dataDir, settings.dataDir);
  // Once for all, since a flush for each of a million files takes hours. Not every `sync` knows -f.
  await run("sync", ["-f", ...[...roots.values()].filter(existsSync)]).catch(() => run("sync"));
  await database.commit();
}

/** Makes a new installation from a backup, in an empty data folder and an empty database. */
export async function restore(file: string, settings: Settings): Promise<Manifest> {
  const { dataDir, databaseUrl } = settings;
  refuseUnfinishedRestore(dataDir);
  await refuseOccupied(dataDir);
  const manifest = await verifyArchive(file, settings);
  for (const folder of rootsOf(settings, manifest.hasHostedHomes).values()) await refuseOccupied(folder);

  async function mark(): Promise<void> {
    await mkdir(dataDir, { recursive: true, mode: 0o700 });
    await writePrivateFile(restoreMarkIn(dataDir), "");
  }
  if (databaseUrl) {
    await exclusively(databaseUrl, async (client) => {
      if (await hasTables(client))
        throw new OperatorError(
          "The database is not empty, and a restore overwrites nothing: create a new one.",
        );
      await mark();
      await unpack(client, file, manifest, settings);
    });
  } else {
    await mark();
    const embedded = await startEmbeddedPostgres(dataDir).catch(async (error) => {
      await rm(restoreMarkIn(dataDir));
      throw error;
    });
    await exclusively(embedded.url, (client) => unpack(client, file, manifest, settings)).finally(
      embedded.stop,
    );
  }
  await giveToOwner(settings);
  await rm(restoreMarkIn(dataDir));
  return manifest;
}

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
import { ignoring } from "../../homes/disk/folder.js";
import type { Lost } from "../../host/back-end/share.js";
import { hostOf } from "../../host/machine/layout.js";
import { OperatorError } from "../../support/errors.js";
import { writePrivateFile } from "../../support/private-file.js";
import { exclusively } from "../exclusively.js";
import type { Settings } from "../settings.js";
import { refuseUnfinishedRestore, restoreMarkIn } from "../unfinished-restore.js";
import { GAPS, MANIFEST, readArchive } from "./format.js";
import { beginLoading, hasTables } from "./load-database.js";
import { withLocalOwners } from "./owners.js";
import { rehost } from "./rehost.js";
import { createDumpLoader, prepareStores } from "./restore-stores.js";
import { IS_ROOT, rootsOf } from "./roots.js";
import { blamingStore, causesOf, derivedPaths, type Gap, type Held, loadStores } from "./shares.js";
import { type Verified, verifyArchive } from "./verify.js";
import { createFileWriter } from "./write-files.js";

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

/** Paths in the archive: what passes make again, and the stores that are not being restored. */
async function pathsLeftOut(settings: Settings, held: readonly Held[]): Promise<string[]> {
  const others = (await loadStores([])).filter(
    ({ backEnd }) => !held.some((each) => each.backEnd === backEnd),
  );
  const folders = others.flatMap(({ store }) => store.folders?.(hostOf(settings)) ?? []);
  const dumps = others.map(({ backEnd }) => `dumps/${backEnd}`);
  return [MANIFEST, GAPS, ...(await derivedPaths()), ...dumps, ...folders.map(({ name }) => name)];
}

/** Returns the dumps that their daemons refused. */
async function unpack(
  client: pg.Client,
  file: string,
  manifest: Verified,
  settings: Settings,
  held: readonly Held[],
): Promise<Gap[]> {
  const host = hostOf(settings);
  const roots = rootsOf(settings, manifest.hasHostedHomes);
  for (const { name, path } of held.flatMap(({ store }) => store.folders?.(host) ?? []))
    roots.set(name, path);
  const leftOut = await pathsLeftOut(settings, held);
  const owned = withLocalOwners(manifest.owners);
  const database = await beginLoading(client, manifest.database);
  const dumps = createDumpLoader(host, held, manifest.gaps);
  const files = createFileWriter(roots);
  for await (const entry of readArchive(file)) {
    const isIn = (folder: string): boolean => `${entry.path}/`.startsWith(`${folder}/`);
    if (leftOut.some(isIn)) continue;
    await (isIn("database") ? database : isIn("dumps") ? dumps : files).add(owned(entry));
  }
  const refused = await dumps.finish();
  await files.finish();
  await repointCredentials(manifest.dataDir, settings.dataDir);
  // Once for all, since a flush for each of a million files takes hours. Not every `sync` knows -f.
  await run("sync", ["-f", ...[...roots.values()].filter(existsSync)]).catch(() => run("sync"));
  await database.commit();
  return refused;
}

export interface Restored {
  readonly manifest: Verified;
  /** The rows that are marked. */
  readonly lost: readonly Lost[];
  /** Why dumps that the backup has could not be loaded. */
  readonly refusals: readonly string[];
}

/** Makes a new installation from a backup. No server starts on it, and so no site is served, until all is back. */
export async function restore(
  file: string,
  settings: Settings,
  without: readonly string[],
): Promise<Restored> {
  const { dataDir, databaseUrl } = settings;
  refuseUnfinishedRestore(dataDir);
  await refuseOccupied(dataDir);
  const manifest = await verifyArchive(file, settings);
  for (const folder of rootsOf(settings, manifest.hasHostedHomes).values()) await refuseOccupied(folder);
  const held = await prepareStores(hostOf(settings), manifest, without);
  process.umask(0o022);

  async function mark(): Promise<void> {
    await mkdir(dataDir, { recursive: true, mode: 0o700 });
    await writePrivateFile(restoreMarkIn(dataDir), "");
  }
  async function fill(client: pg.Client, url: string): Promise<Restored> {
    const refusals = causesOf(await unpack(client, file, manifest, settings, held));
    return {
      manifest,
      refusals,
      lost: manifest.hasHostedHomes ? await rehost(hostOf(settings), url, held) : [],
    };
  }
  async function fillOutside(url: string): Promise<Restored> {
    return exclusively(url, async (client) => {
      if (await hasTables(client))
        throw new OperatorError(
          "The database is not empty, and a restore overwrites nothing: create a new one.",
        );
      await mark();
      return fill(client, url);
    });
  }
  async function fillEmbedded(): Promise<Restored> {
    await mark();
    const { url, stop } = await startEmbeddedPostgres(dataDir).catch(async (error) => {
      await rm(restoreMarkIn(dataDir));
      throw error;
    });
    return exclusively(url, (client) => fill(client, url)).finally(stop);
  }

  const restored = await (databaseUrl ? fillOutside(databaseUrl) : fillEmbedded());
  await giveToOwner(settings);
  for (const { backEnd, store } of held)
    await store.dumps?.commit(hostOf(settings)).catch(blamingStore(backEnd, "restored"));
  await rm(restoreMarkIn(dataDir));
  return restored;
}

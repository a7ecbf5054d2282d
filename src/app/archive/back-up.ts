import { existsSync } from "node:fs";
import { relative } from "node:path";
import type { Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type pg from "pg";
import { gzip } from "../../homes/backup/gzip.js";
import { type Entry, rawBytes, toRaw } from "../../homes/tar/entry.js";
import { hostOf } from "../../host/machine/layout.js";
import { OperatorError } from "../../support/errors.js";
import { VERSION } from "../../support/version.js";
import type { Settings } from "../settings.js";
import { beginSnapshot, dumpTables } from "./dump-database.js";
import { entryOf, FORMAT, GAPS, MANIFEST, type Manifest, packArchive } from "./format.js";
import { localOwners } from "./owners.js";
import { type Reading, readTree } from "./read-files.js";
import { findHeld, readStore } from "./read-stores.js";
import { hasHostedHomes, rootsOf } from "./roots.js";
import { causesOf, derivedPaths, type Gap } from "./shares.js";

type Warn = (line: string) => void;

export interface BackupOptions {
  /** The back ends whose stores are left out. */
  readonly without: readonly string[];
  readonly warn: Warn;
}

const VITAL = /^(data\/(homes|master\.key|tls\.crt|tls\.key)|(data\/homes|site-backups)\/(live|test))$/;

async function readingFor(settings: Settings, warn: Warn): Promise<Reading> {
  const siteBackups = relative(settings.dataDir, rootsOf(settings, false).get("site-backups") as string);
  const skipped = ["postgres", "spool", "lost+found", siteBackups].map((name) => `data/${toRaw(name)}`);
  skipped.push("site-backups/lost+found", ...(await derivedPaths()));
  return {
    skips: (path) => skipped.includes(path),
    isVital: (path) => VITAL.test(path),
    warn: (path, problem) => warn(`${JSON.stringify(rawBytes(path).toString())} ${problem}.`),
  };
}

async function* entriesOf(
  client: pg.Client,
  settings: Settings,
  { without, warn }: BackupOptions,
  gaps: Gap[],
): AsyncGenerator<Entry> {
  const hosted = hasHostedHomes(settings);
  const roots = rootsOf(settings, hosted);
  const reading = await readingFor(settings, warn);
  const database = await beginSnapshot(client);
  const held = hosted ? await findHeld(hostOf(settings), without) : [];
  const keys = await client.query(
    "select encode(fingerprint, 'hex') as hex from master_keys where state = 'active'",
  );
  const manifest: Manifest = {
    format: FORMAT,
    release: VERSION,
    createdAt: new Date().toISOString(),
    dataDir: settings.dataDir,
    hasHostedHomes: hosted,
    hasMasterKey: settings.masterKey === undefined,
    fingerprints: keys.rows.map(({ hex }) => hex),
    database,
    stores: Object.fromEntries(held.map(({ backEnd, dumped }) => [backEnd, dumped])),
    owners: localOwners(),
  };
  const siteBackups = await client.query(
    "select environment, filename from backups where status = 'completed'",
  );
  yield entryOf(MANIFEST, Buffer.from(JSON.stringify(manifest, undefined, 2)));
  // The database first: a file with no row is harmless, and a row with no file is not.
  yield* dumpTables(client, database);
  // Likewise a site's tables before its uploads.
  for (const each of held) yield* readStore(hostOf(settings), each, reading, gaps);

  const missing = new Set(
    siteBackups.rows.map((row) => `site-backups/${row.environment}/${toRaw(row.filename)}`),
  );
  for (const [name, folder] of roots) {
    if (!existsSync(folder)) continue;
    for await (const entry of readTree(folder, name, reading)) {
      missing.delete(entry.path);
      yield entry;
    }
  }
  if (missing.size > 0)
    warn(`Site backups that were not found: ${missing.size}. Is --backup-dir as the server has it?`);
  yield entryOf(GAPS, Buffer.from(JSON.stringify(gaps)));
}

/** Streams the whole installation into `sink`, as a gzipped tar file. Returns why any dumps are not in it. */
export async function backUp(
  client: pg.Client,
  settings: Settings,
  sink: Writable,
  options: BackupOptions,
): Promise<string[]> {
  const gaps: Gap[] = [];
  await pipeline(packArchive(entriesOf(client, settings, options, gaps)), gzip, sink);
  return causesOf(gaps);
}

export const incomplete = (causes: readonly string[]): OperatorError =>
  new OperatorError(`The backup was written, and has everything but this: ${causes.join(". ")}.`);

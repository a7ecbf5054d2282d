import { existsSync } from "node:fs";
import { relative } from "node:path";
import type { Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import type pg from "pg";
import { type Entry, rawBytes, toRaw } from "../../homes/tar/entry.js";
import { VERSION } from "../../support/version.js";
import type { Settings } from "../settings.js";
import { beginSnapshot, dumpTables } from "./dump-database.js";
import { entryOf, FORMAT, MANIFEST, type Manifest, packArchive } from "./format.js";
import { type Reading, readTree } from "./read-files.js";
import { hasHostedHomes, rootsOf } from "./roots.js";

type Warn = (line: string) => void;

const VITAL = /^(data\/(homes|master\.key|tls\.crt|tls\.key)|(data\/homes|site-backups)\/(live|test))$/;

function readingFor(settings: Settings, warn: Warn): Reading {
  const siteBackups = relative(settings.dataDir, rootsOf(settings, false).get("site-backups") as string);
  const skipped = ["postgres", "spool", "lost+found", siteBackups].map((name) => `data/${toRaw(name)}`);
  return {
    skips: (path) => skipped.includes(path) || path === "site-backups/lost+found",
    isVital: (path) => VITAL.test(path),
    warn: (path, problem) => warn(`${JSON.stringify(rawBytes(path).toString())} ${problem}.`),
  };
}

async function* entriesOf(client: pg.Client, settings: Settings, warn: Warn): AsyncGenerator<Entry> {
  const hosted = hasHostedHomes(settings);
  const roots = rootsOf(settings, hosted);
  const database = await beginSnapshot(client);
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
  };
  const siteBackups = await client.query(
    "select environment, filename from backups where status = 'completed'",
  );
  yield entryOf(MANIFEST, Buffer.from(JSON.stringify(manifest, undefined, 2)));
  // The database first: a file with no row is harmless, and a row with no file is not.
  yield* dumpTables(client, database);

  const missing = new Set(
    siteBackups.rows.map((row) => `site-backups/${row.environment}/${toRaw(row.filename)}`),
  );
  for (const [name, folder] of roots) {
    if (!existsSync(folder)) continue;
    for await (const entry of readTree(folder, name, readingFor(settings, warn))) {
      missing.delete(entry.path);
      yield entry;
    }
  }
  if (missing.size > 0)
    warn(`Site backups that were not found: ${missing.size}. Is --backup-dir as the server has it?`);
}

/** Streams the whole installation into `sink`, as a gzipped tar file. */
export function backUp(client: pg.Client, settings: Settings, sink: Writable, warn: Warn): Promise<void> {
  // The fastest level: the server is running beside this, and most of the bulk is compressed already.
  return pipeline(packArchive(entriesOf(client, settings, warn)), createGzip({ level: 1 }), sink);
}

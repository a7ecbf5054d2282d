import { createHash, randomBytes } from "node:crypto";
import {
  chmodSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { gunzipSync, gzipSync } from "node:zlib";
import pg from "pg";
import { expect, onTestFinished } from "vitest";
import { readTar } from "../../src/homes/tar/read-tar.js";
import { writeTar } from "../../src/homes/tar/write-tar.js";

export const PATIENTLY = { timeout: 45_000, interval: 150 };

export const archiveOf = (dataDir, { filename }, environment = "live") =>
  join(dataDir, "backups", environment, filename);

/** A new domain, with where its home and its folder really are. */
export async function makeSite(api, dataDir, fields = {}, environment = "live") {
  const domain = await api.domain(fields);
  const home = join(dataDir, "homes", environment, domain.user_id);
  const folder = join(home, domain.domain);
  const write = (path, content) => {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  };
  write("public_html/index.html", "first");
  return {
    ...domain,
    home,
    folder,
    write,
    read: (path = "public_html/index.html") => readFileSync(join(folder, path), "utf8"),
  };
}

/** What archivers get wrong. */
export function makeOddFiles({ folder, write }) {
  const names = [
    "a b",
    "-rf",
    "two\nlines",
    "back\\slash",
    "é",
    "e\u0301",
    "日本語",
    ".hidden",
    "x=y",
    "n".repeat(255),
  ];
  for (const name of names) write(`odd/${name}`, name);
  write(`odd/${"long folder/".repeat(30)}end`, "");
  for (const size of [511, 512, 513, 65_536, 300_001]) write(`odd/${size}.bin`, randomBytes(size));
  writeFileSync(Buffer.concat([Buffer.from(`${folder}/odd/`), Buffer.from([0x63, 0xe9, 0xff])]), "Latin-1");
  mkdirSync(join(folder, "odd/empty"), 0o700);
  const links = {
    near: "a b",
    broken: "nowhere",
    outside: "/etc",
    far: "../".repeat(60),
    bytes: Buffer.from([0xff]),
  };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(folder, "odd", name));
  write("read-only/file", "kept");
  const modes = { "odd/-rf": 0o755, "odd/.hidden": 0o400, "odd/empty": 0o1777, "read-only": 0o555 };
  for (const [path, mode] of Object.entries(modes)) chmodSync(join(folder, path), mode);
  const times = { "odd/a b": "1000000000.123456", "odd/near": "86400", "odd/é": "-86400", odd: "0" };
  for (const [path, time] of Object.entries(times)) lutimesSync(join(folder, path), time, time);
}

/** The backup's row once `field` is no longer "running". */
export async function ended(api, { filename }, field = "status") {
  let row;
  const look = async () => {
    row = (await api.get(`/v1/backups/${filename}`)).data;
    return row[field];
  };
  await expect.poll(look, { ...PATIENTLY, interval: 100 }).not.toBe("running");
  return row;
}

export async function backUp(api, ...sites) {
  const row = await ended(api, await api.create("/v1/backups", { domain_ids: sites.map(({ id }) => id) }));
  expect(row).toMatchObject({ status: "completed", error: "" });
  return row;
}

/**
 * Makes a backup of one domain hold other entries, with a checksum to match. `edit` gets them by their paths in
 * the domain's folder, each with its `bytes`, and the two JSON files parsed as `value`.
 */
export async function rewriteArchive({ sql }, dataDir, backup, edit) {
  const [archive, entries] = [archiveOf(dataDir, backup), new Map()];
  for await (const entry of readTar(Readable.from([gunzipSync(readFileSync(archive))]))) {
    const [path, bytes] = [entry.path.replace(/^.*?\//, ""), await buffer(entry.content)];
    entries.set(path, { ...entry, bytes, value: /^\w+\.json$/.test(path) && JSON.parse(bytes) });
  }
  edit(entries);
  const rank = ([path]) =>
    ["manifest.json", "records.json", "databases", "mail", "files", "SHA256SUMS"].indexOf(path.split("/")[0]);
  const edited = [...entries]
    .sort((a, b) => rank(a) - rank(b))
    .map(([path, { value, bytes = "", ...entry }]) => {
      const content = Buffer.from(value ? JSON.stringify(value) : bytes);
      const place = `${backup.domain_names[0]}/${path}`;
      return {
        type: "file",
        mode: 0o600,
        modified: 0,
        ...entry,
        path: place,
        size: content.length,
        content: [content],
      };
    });
  const part = gzipSync(await buffer(writeTar(edited)));
  writeFileSync(archive, part);
  const values = [backup.id, part.length, createHash("sha256").update(part).digest("hex")];
  await sql("update backup_parts set length = $2, sha256 = $3 where backup_id = $1", values);
}

/** As the first release wrote it, with no mail and no certificate. */
export function toFormat1(entries) {
  const [manifest, records] = ["manifest.json", "records.json"].map((name) => entries.get(name).value);
  manifest.version = 1;
  for (const name of ["mailboxes", "lost"]) delete manifest[name];
  delete records.tables.certificates;
  for (const path of entries.keys()) if (path.startsWith("mail/")) entries.delete(path);
}

export const restore = (api, { filename }, body = {}) =>
  api.post(`/v1/backups/${filename}/restore`, { wait_seconds: 50, ...body });

export const RESTORED = { status: 200, data: { restore_status: "completed" } };

/** Every name beneath a folder, with its type and mode, its time in microseconds, and its content. */
export function snapshot(location, path = "", found = {}) {
  const stats = lstatSync(location, { bigint: true });
  const content = stats.isSymbolicLink()
    ? readlinkSync(location, "latin1")
    : stats.isFile() && createHash("sha256").update(readFileSync(location)).digest("hex");
  found[path] = [stats.mode.toString(8), Number(stats.mtimeNs / 1000n), content];
  for (const name of stats.isDirectory() ? readdirSync(location, "buffer") : []) {
    const child = Buffer.concat([Buffer.from(location), Buffer.from("/"), name]);
    snapshot(child, `${path}/${name.toString("latin1")}`, found);
  }
  return found;
}

export const stagesIn = ({ home }) => readdirSync(join(home, ".panelgate/restores"));

/** Holds up the server at each update of a backup's parts that meets the condition, until `release`. */
export async function holdAt(databaseUrl, condition) {
  const client = new pg.Client(databaseUrl);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`
    select pg_advisory_lock(7);
    create or replace function wait_for_test() returns trigger language plpgsql
      as 'begin perform pg_advisory_xact_lock_shared(7); return new; end';
    create or replace trigger wait_for_test before update on backup_parts
      for each row when (${condition}) execute function wait_for_test()`);
  const waiting = `select from pg_locks where locktype = 'advisory' and objid = 7 and not granted
    and database = (select oid from pg_database where datname = current_database())`;
  return {
    reached: (count = 1) =>
      expect.poll(async () => (await client.query(waiting)).rowCount, PATIENTLY).toBe(count),
    release: () => client.query("select pg_advisory_unlock(7)"),
  };
}

/** Its files have been swapped, and its records are not yet committed. */
export const AFTER_SWAP = "new.restore_state = 'restored'";
export const AFTER_FIRST_PART = "new.length > old.length";

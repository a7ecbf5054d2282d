// The archive comes back to the installation that made it, so each of its ids is known there.
import { randomBytes } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { beforeEach, expect, test } from "vitest";
import { MODULES } from "../../../src/app/modules.js";
import { vaultOfKey } from "../../../src/resources/backups/store.js";
import { DAY } from "../../../src/support/time.js";
import { snapshot } from "../../helpers/backups.js";
import { makeCertificate } from "../../helpers/certificates.js";
import { exported, fileEntry, furnishedSite, IMPORTED, importFor, tampered } from "../../helpers/moves.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const TABLES = MODULES.flatMap(({ backup = [] }) => backup.map(({ resource }) => resource.table));
let archive;
let account;
let victim;
let before;

async function state() {
  const rowsOf = (table) => server.sql(`select * from ${table} order by id`);
  const rows = await Promise.all(["domains", "backups", ...TABLES].map(rowsOf));
  const archives = readdirSync(join(server.dataDir, "backups/live")).filter((name) => name !== "uploads");
  return { rows, archives, homes: snapshot(join(server.dataDir, "homes")) };
}

beforeEach(async () => {
  if (before) return;
  const site = await furnishedSite(server);
  archive = await exported(server, site);
  await server.root.delete(`/v1/domains/${site.id}`);
  victim = await furnishedSite(server);
  for (const table of TABLES)
    [victim[table]] = await server.sql(`select * from ${table} where domain_id = $1`, [victim.id]);
  account = await server.root.account();
  before = await state();
});

async function expectRefused(bytes, details, status = 400) {
  const { body } = await importFor(server.root, account, { ...archive, bytes });
  const reason = { 400: "INVALID_ARCHIVE", 403: "NOT_PERMITTED", 409: "ALREADY_EXISTS" }[status];
  expect(body).toMatchObject({ reason, details: expect.stringMatching(details) });
  expect(await state()).toEqual(before);
}

const rowIn = ({ domain, tables }, table) => (table === "domains" ? domain : tables[table].at(-1));
const sealed = (table, secret) => (row) =>
  vaultOfKey(archive.archive_key).seal(secret, { table, id: row.id }).toString("base64");

test.each([
  ["domains", "document_root", "/etc", /must be within/, 403],
  ["domains", "document_root", () => victim.document_root, /must be within/, 403],
  ["domains", "document_root", (row) => `${row.document_root}"; root /;`, /must not contain/],
  ["domains", "document_root", (row) => `${row.document_root}/../../.panelgate`, /reserved/, 403],
  ["domains", "php_version", "8.4/../../bin/sh", /a version such as/],
  ["domains", "web_server", "iis", /must be one of/],
  ["domains", "status", "golden", /status is not what/],
  ["domains", "provisioning", "active", /"provisioning" is a column that/],
  ["domains", "environment", "test", /"environment" is a column that/],
  ["subdomains", "subdomain_name", "a;b", /must be a name/],
  ["subdomains", "full_name", () => victim.domain, /full_name is not what/],
  ["subdomains", "document_root", "../../../../root", /must be within/, 403],
  ["php_overrides", "memory_limit", "1M\nauto_prepend_file=x", /one line/],
  ["php_overrides", "max_execution_time", 10 ** 9, /whole number/],
  ["redirects", "source_path", "/.well-known/acme-challenge/x", /certificates depend/],
  ["redirects", "destination_url", 'https://a.org/";}', /must not contain/],
  ["redirects", "destination_url", (row) => row.source_path, /leads back/],
  ["redirects", "redirect_type", "200", /must be one of/],
  ["redirects", "domain_id", () => victim.id, /"domain_id" names nothing/],
  ["redirects", "user_id", () => victim.user_id, /"user_id" names nothing/],
  ["cron_jobs", "command", "true\n* * * * * false", /one line/],
  ["cron_jobs", "command", "%".repeat(600), /998 bytes/],
  ["cron_jobs", "minute", "61", /runs from 0 to 59/],
  ["cron_jobs", "task_name", "a\nMAILTO=x", /one line/],
  ["cron_jobs", "email_recipient", "a@b.org -C/tmp/x", /e-mail address/],
  ["cron_jobs", "timeout_seconds", -1, /whole number/],
  ["cron_jobs", "run_as", "root", /"run_as" is a column that/],
  ["dns_records", "full_name", () => victim.domain, /full_name is not what/],
  ["dns_records", "name", "a b", /must be a name/],
  ["dns_records", "content", "192.0.2.999", /IPv4 address/],
  ["dns_records", "type", "SOA", /cannot be SOA/],
  ["dns_records", "ttl", -1, /whole number/],
  ["dns_records", "subdomain_id", () => victim.subdomains.id, /"subdomain_id" names nothing/],
  ["dns_records", "subdomain_id", (row) => row.domain_id, /No subdomain has/],
  ["databases", "database_name", "mysql", /reserved/],
  ["databases", "database_name", "a`; drop database b; --", /letters, digits/],
  ["databases", "database_name", () => victim.databases.database_name.toUpperCase(), /is taken on/, 409],
  ["mysql_users", "username", "root", /reserved/],
  ["mysql_users", "role", "SUPER", /must be one of/],
  ["mysql_users", "is_primary", true, /is_primary is not what/],
  ["mysql_users", "database_id", () => victim.databases.id, /"database_id" names nothing/],
  ["mysql_users", "password_hash_sealed", sealed("mysql_users", "' or via unix_socket"), /must hold a hash/],
  ["email_accounts", "email", () => `boss@${victim.domain}`, /must be at/],
  ["email_accounts", "email", (row) => `../${row.email}`, /email must/],
  ["email_accounts", "password_hash", "{PLAIN}secret", /scrypt hash/],
  ["email_accounts", "password_hash", (row) => row.password_hash.replace("$7$D", "$7$Z"), /usual cost/],
  ["email_accounts", "quota_mb", -5, /whole number/],
  ["email_forwarders", "source", () => `info@${victim.domain}`, /must be at/],
  ["email_forwarders", "destination", "|sh@example.org", /must not start with/],
  ["email_forwarders", "destination", (row) => row.source, /would loop/],
  ["certificates", "full_chain", () => victim.pem.certificate, /not the key of this certificate/],
  ["certificates", "full_chain", (row) => `${row.full_chain}; ssl_ciphers NULL;`, /full_chain is not what/],
  ["certificates", "private_key_sealed", sealed("certificates", "a key"), /must be PEM/],
  ["certificates", "source", "acme", /renews_at must be a time/],
  ["ftp_accounts", "ftp_username", "root", /reserved/],
  ["ftp_accounts", "ftp_username", () => `me@${victim.domain}`, /only a domain of/],
  ["ftp_accounts", "home_directory", () => victim.document_root, /must be within/, 403],
  ["ftp_accounts", "password_hash", "", /scrypt hash/],
  ["ftp_accounts", "suspended_by_role", "GOD", /must be one of/],
  ["ftp_accounts", "suspension_reason", "a\0b", /NUL/],
])("%s.%s, case %$", async (table, column, value, details, status) => {
  function edit(part) {
    const row = rowIn(part, table);
    row[column] = typeof value === "function" ? value(row) : value;
  }
  await expectRefused(await tampered(archive.bytes, edit), details, status);
});

const renamed = (name) => (part) => {
  part.manifest.domain_name = typeof name === "function" ? name() : name;
  part.domain.domain_name = part.manifest.domain_name;
};
function withCertificate({ tables }, { certificate, private_key }) {
  const [row] = tables.certificates;
  Object.assign(row, {
    full_chain: certificate,
    private_key_sealed: sealed("certificates", private_key)(row),
  });
}
const within = ({ manifest }, name) => `files/${manifest.paths[0]}/${name}`;
const addTree = (path) => (part) => {
  part.manifest.paths.push(path);
  part.entries.push(fileEntry(`files/${path}`, ""));
};

test.each([
  ["a public suffix", renamed("co.uk"), /public suffix/],
  ["no domain's name", renamed("a b"), /must be a domain name/],
  ["another tenant's domain", renamed(() => victim.domain), /already on the server/, 409],
  ["a name beneath another tenant's", renamed(() => `pay.${victim.domain}`), /another account/, 403],
  ["records of another domain", ({ domain }) => (domain.domain_name = "b.com"), /another domain's/],
  ["another domain's certificate", (part) => withCertificate(part, victim.pem), /does not cover/],
  [
    "a certificate from the future",
    async (part) =>
      withCertificate(
        part,
        await makeCertificate({ names: [part.domain.domain_name], from: Date.now() + DAY }),
      ),
    /not valid until/,
  ],
  [
    "mail for another tenant's mailbox",
    ({ manifest, entries }) => {
      manifest.mailboxes = [victim.email_accounts.email];
      entries.unshift(fileEntry(`mail/${manifest.mailboxes[0]}/new/1`, "Pay here"));
    },
    /which is not its mailbox/,
  ],
  [
    "mail that the manifest lacks",
    ({ entries }) => entries.unshift(fileEntry("mail/a@b.com/new/1", "")),
    /not a file of a mailbox/,
  ],
  [
    "an unknown loss",
    ({ manifest }) => (manifest.lost = [{ name: "a", loss: "constructor" }]),
    /well-formed lost/,
  ],
  ["an unknown table", ({ tables }) => (tables.api_keys = []), /table "api_keys"/],
  ["a table that is no list", ({ tables }) => (tables.redirects = {}), /well-formed tables/],
  ["a row that is none", ({ tables }) => tables.redirects.push(null), /well-formed tables/],
  ["one id twice", ({ tables }) => tables.redirects.push(tables.redirects[0]), /another row too/],
  ["a zone without name servers", ({ tables }) => (tables.dns_records = []), /one NS record/],
  ["records that are not JSON", (part) => (part.recordsText = "{"), /not a JSON object/],
  ["records of 33 MiB", (part) => (part.recordsText = Buffer.alloc(33 * 2 ** 20)), /has over 32 MiB/],
  ["another format", ({ manifest }) => (manifest.format = "cpmove"), /not that of a Panelgate backup/],
  ["a later version", ({ manifest }) => (manifest.version = 99), /needs a later Panelgate/],
  ["an unknown field", ({ manifest }) => (manifest.hooks = []), /"hooks"/],
  ["no time", ({ manifest }) => (manifest.created_at = "soon"), /well-formed created_at/],
  ["the home itself as a tree", ({ manifest }) => (manifest.paths = [""]), /outside the folders/],
  ["a tree above the home", addTree("../x"), /no plain relative path/],
  ["a tree in the server's own folder", addTree(".panelgate/trash"), /reserved/, 403],
  ["a tree that is missing", ({ manifest }) => manifest.paths.push("gone"), /lacks "gone"/],
  [
    "a file outside the trees",
    ({ entries }) => entries.push(fileEntry("files/.profile", "")),
    /outside the folders/,
  ],
  [
    "an unknown section",
    ({ entries }) => entries.push(fileEntry("hooks/run", "")),
    /where SHA256SUMS should be/,
  ],
  [
    "a file behind a link",
    (part) =>
      part.entries.push(
        { type: "link", path: within(part, "out"), target: server.dataDir },
        fileEntry(within(part, "out/x"), ""),
      ),
    /outside the folders/,
  ],
  [
    "a link with a NUL",
    (part) => part.entries.push({ type: "link", path: within(part, "l"), target: "a\0b" }),
    /malformed header/,
  ],
  [
    "folders without end",
    (part) => {
      for (let depth = 0; depth < 130; depth++)
        part.entries.push({ type: "folder", path: within(part, `${"a/".repeat(depth)}a`) });
    },
    /128 levels/,
  ],
  [
    "a dump for another tenant's database",
    ({ manifest, entries }) => {
      manifest.databases = [victim.databases.database_name];
      entries.unshift(fileEntry(`databases/${manifest.databases[0]}/000001.sql`, "drop table t;"));
    },
    /which is not its database/,
  ],
  [
    "a dump that the manifest lacks",
    ({ entries }) => entries.unshift(fileEntry("databases/a/000001.sql", "")),
    /next piece/,
  ],
  [
    "a dump that is missing",
    ({ manifest, tables }) => (manifest.databases = [tables.databases[0].database_name]),
    /lacks/,
  ],
  [
    "a bomb",
    (part) => part.entries.push(fileEntry(within(part, "0"), Buffer.alloc(80 * 2 ** 20))),
    /unpacks to over 7\d MiB/,
  ],
])("%s", async (_, edit, details, status) => {
  await expectRefused(await tampered(archive.bytes, edit), details, status);
});

const flipped = (bytes, at) => Buffer.from(bytes).fill(bytes.at(at) ^ 1, at, at + 1);

test.each([
  ["noise", () => randomBytes(5000), /not sound gzip/],
  ["gzip of no tar", () => gzipSync("Hello"), /does not begin as an archive does/],
  ["a tar with nothing", () => gzipSync(Buffer.alloc(1024)), /holds no domain/],
  ["cut in the middle", (bytes) => bytes.subarray(0, bytes.length / 2), /cut short/],
  ["cut by a byte", (bytes) => bytes.subarray(0, -1), /cut short/],
  ["cut between gzip's members", (bytes) => gzipSync(gunzipSync(bytes).subarray(0, -1024)), /cut short/],
  ["a flipped bit", (bytes) => flipped(bytes, bytes.length - 6), /not sound gzip/],
  [
    "a checksum that is missing",
    (bytes) => tampered(bytes, () => {}, { sums: (text) => text.replace(/.*\n$/, "") }),
    /SHA256SUMS/,
  ],
  [
    "a file that was changed",
    (bytes) =>
      gzipSync(Buffer.from(gunzipSync(bytes).toString("latin1").replace("first", "worst"), "latin1")),
    /SHA256SUMS/,
  ],
  [
    "zeros without end",
    (bytes) => Buffer.concat([bytes, gzipSync(Buffer.alloc(20 * 2 ** 20))]),
    /too much padding/,
  ],
  [
    "a domain twice",
    (bytes) => gzipSync(Buffer.concat([gunzipSync(bytes).subarray(0, -1024), gunzipSync(bytes)])),
    /twice/,
  ],
])("damage: %s", async (_, damage, details) => {
  const uploads = () => readdirSync(join(server.dataDir, "backups/live/uploads"));
  const bytes = await damage(archive.bytes);
  await server.root.post("/v1/backup-uploads", { upload_name: "other", file: "AA==" });
  const kept = uploads();
  await expectRefused(bytes, details);
  expect(uploads()).toEqual(kept);
});

test("no column of any table takes a value of another type", async () => {
  let columns;
  await tampered(archive.bytes, (part) => {
    columns = ["domains", ...TABLES].flatMap((table) =>
      Object.keys(rowIn(part, table)).map((column) => [table, column]),
    );
  });
  const taken = [];
  for (const [table, column] of columns.filter(
    ([, name]) => !/^(id|user_id|domain_id|created_at)$/.test(name),
  )) {
    // The reserved tree is refused last, so an import that took the value still leaves nothing.
    const bytes = await tampered(archive.bytes, (part) => {
      rowIn(part, table)[column] = { toString: 1 };
      part.manifest.paths.push(".panelgate");
      part.entries.push(fileEntry("files/.panelgate", ""));
    });
    const { status, body } = await importFor(server.root, account, { ...archive, bytes });
    if (/reserved/.test(body.details)) taken.push(`${table}.${column}`);
    else expect(status, `${table}.${column}: ${body.details}`).toBe(400);
  }
  const workedOutAnew =
    /^dns_records.served_content$|^certificates.(issuer|names|fingerprint|valid_from|\w+_at)$/;
  expect(taken.filter((name) => !workedOutAnew.test(name))).toEqual([]);
  expect(taken).toContain("certificates.issuer");
}, 180_000);

test("ids that are another tenant's are not used, and a suspension is no higher than the importer's", async () => {
  const admin = await server.root.tenant({ role: "ADMIN" });
  const owner = await admin.account();
  const bytes = await tampered(archive.bytes, (part) => {
    let text = JSON.stringify(part.records)
      .replaceAll(part.domain.id, victim.id)
      .replaceAll(part.domain.user_id, victim.user_id);
    for (const table of ["subdomains", "redirects", "databases", "ftp_accounts"])
      text = text.replaceAll(rowIn(part, table).id, victim[table].id);
    part.recordsText = text;
  });
  expect(await importFor(admin, owner, { ...archive, bytes })).toMatchObject(IMPORTED);
  const { rows } = await state();
  expect(rows.map((table) => table.filter(({ user_id }) => user_id !== owner.id))).toEqual(before.rows);
  const logins = await server.sql("select status, suspended_by_role from ftp_accounts where user_id = $1", [
    owner.id,
  ]);
  expect(logins).toEqual([{ status: "suspended", suspended_by_role: "ADMIN" }]);
});

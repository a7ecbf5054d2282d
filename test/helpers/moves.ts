import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect } from "vitest";
import { readAnyTar } from "../../src/homes/tar/read-tar.js";
import { END_OF_TAR, writeTar } from "../../src/homes/tar/write-tar.js";
import { unique } from "./api.js";
import { archiveOf, backUp, makeSite } from "./backups.js";
import { makeCertificate, pemOf } from "./certificates.js";
import { newDatabase, newFtpAccount, newMailbox, newMysqlUser } from "./logins.js";

/** A new account's site, with a record of every kind. */
export async function furnishedSite({ root, dataDir }) {
  const owner = await root.account();
  const site = await makeSite(root, dataDir, { user_id: owner.id, php_version: "8.3" });
  const [at, domain_id] = [`/v1/domains/${site.id}`, site.id];
  const command = `php /home/${owner.username}/${site.domain}/cron.php /home/${owner.username}x`;
  await root.patch(`${at}/php`, { memory_limit: "128M", max_execution_time: -1 });
  await root.create(`${at}/subdomains`, { name: "shop" });
  await root.create(`${at}/redirects`, { source_path: "/café", destination_url: "https://example.org" });
  await root.post(`${at}/dkim/enable`);
  const alerts = { email_on_error: true, email_recipient: "ops@example.org", timeout_seconds: 90 };
  await root.create("/v1/cron-jobs", { domain_id, task_name: "tick", command, minute: "5", ...alerts });
  for (const record of [
    { type: "TXT", name: "blog", content: '"\\"quoted\\" é"' },
    { type: "MX", name: "@", content: "mail", priority: 5 },
    { type: "A", name: `a.${site.domain}.${site.domain}`, content: "192.0.2.9" },
  ])
    await root.create(`/v1/dns/zones/${domain_id}/records`, record);
  const mailbox = await root.create("/v1/email-accounts", newMailbox(site, { username: "ana", quota_mb: 5 }));
  await root.create(`${at}/email-autoresponders`, {
    email_account_id: mailbox.id,
    subject: "Away",
    message: "é\n",
  });
  await root.create(`${at}/email-forwarders`, {
    source: "info",
    destination: "a@example.org, b@example.org",
  });
  const ftp = await root.create("/v1/ftp-accounts", newFtpAccount({ domain_id }));
  await root.patch(`/v1/ftp-accounts/${ftp.id}`, { status: "suspended", reason: "Unpaid" });
  await root.create(`${at}/databases`, newDatabase());
  await root.create("/v1/mysql-users", newMysqlUser(site, { role: "read" }));
  const pem = pemOf(await makeCertificate({ names: [site.domain] }));
  expect((await root.post(`/v1/ssl/domains/${domain_id}/upload`, pem)).status).toBe(200);
  return { ...site, owner, pem };
}

export const keyOf = async (api, { filename }) =>
  (await api.post(`/v1/backups/${filename}/reveal-key`)).data.archive_key;

/** A backup of these sites, as what it takes to import it. */
export async function exported({ root, dataDir }, ...sites) {
  const backup = await backUp(root, ...sites);
  return { backup, bytes: readFileSync(archiveOf(dataDir, backup)), archive_key: await keyOf(root, backup) };
}

export async function upload(api, bytes, upload_name = unique("n")) {
  const reply = await api.post("/v1/backup-uploads", { upload_name, file: bytes.toString("base64") });
  expect(reply.data, `${reply.bytes}`).toEqual({ received: bytes.length });
  return upload_name;
}

export async function importFor(api, { id }, { bytes, archive_key, upload_name }, choices = {}) {
  const request = { upload_name: upload_name ?? (await upload(api, bytes)), user_id: id, archive_key };
  return api.post("/v1/backup-imports", { ...request, wait_seconds: 50, ...choices });
}

export const IMPORTED = { status: 200, data: { status: "completed", progress_percent: 100 } };

export const fileEntry = (path, content) => ({ type: "file", path, content: Buffer.from(content) });

/**
 * An archive of one domain, changed by `edit` and given checksums that fit. `edit` gets `manifest`, the
 * `domain` and `tables` of its records, and the other `entries`, with paths from the domain's folder.
 */
export async function tampered(bytes, edit, { sums = (text) => text } = {}) {
  const all = [];
  for await (const entry of readAnyTar(Readable.from([gunzipSync(bytes)]), Error))
    all.push({ ...entry, path: entry.path.replace(/^[^/]+\//, ""), content: await buffer(entry.content) });
  const [manifest, records] = all.splice(0, 2).map(({ content }) => JSON.parse(content));
  const part = { manifest, records, ...records, entries: all.slice(0, -1) };
  await edit(part);
  const entries = [
    fileEntry("manifest.json", JSON.stringify(manifest)),
    fileEntry("records.json", part.recordsText ?? JSON.stringify(records)),
    ...part.entries,
  ];
  const lines = entries
    .filter(({ type }) => type === "file")
    .map(({ path, content }) => `${createHash("sha256").update(content).digest("hex")}  ${path}\n`);
  entries.push(fileEntry("SHA256SUMS", sums(lines.join(""))));
  const whole = entries.map(({ path, content = Buffer.alloc(0), ...entry }) => ({
    mode: 0o600,
    modified: 0,
    ...entry,
    path: `${manifest.domain_name}/${path}`,
    size: content.length,
    content: [content],
  }));
  return gzipSync(Buffer.concat([await buffer(writeTar(Readable.from(whole))), END_OF_TAR]));
}

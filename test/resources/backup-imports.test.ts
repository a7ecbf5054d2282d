import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, readlinkSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { createVault } from "../../src/core/secrets/vault.js";
import { vaultOfKey } from "../../src/resources/backups/store.js";
import { hashMysqlPassword, openMysqlHash } from "../../src/resources/databases/password.js";
import { DAY, HOUR } from "../../src/support/time.js";
import { invalid, refused } from "../helpers/api.js";
import { makeOddFiles, makeSite, PATIENTLY, RESTORED, restore, snapshot } from "../helpers/backups.js";
import { makeCertificate } from "../helpers/certificates.js";
import { cliFor } from "../helpers/cli.js";
import { password } from "../helpers/logins.js";
import { exported, furnishedSite, IMPORTED, importFor, keyOf, tampered, upload } from "../helpers/moves.js";
import { expectDocumented } from "../helpers/openapi.js";
import { useServer } from "../helpers/server.js";

const masterKey = randomBytes(32);
const from = useServer({ flags: { publicAddresses: "192.0.2.1" } });
const to = useServer({ flags: { publicAddresses: "192.0.2.2", masterKey: masterKey.toString("base64") } });

const domainsOf = async ({ id }) => (await to.root.get(`/v1/domains?user_id=${id}`)).data;
const folderOf = (account, { domain }) => join(to.dataDir, "homes/live", account.id, domain);
const uploads = () => readdirSync(join(to.dataDir, "backups/live/uploads"));
const plainSite = async (owner) =>
  makeSite(from.root, from.dataDir, { user_id: (owner ?? (await from.root.account())).id });

/** All that the API shows of a domain, less its ids, its times and the SOA record. */
async function recordsOf({ root }, id) {
  const paths = [
    ...[
      "",
      "/php",
      "/subdomains",
      "/redirects",
      "/email-forwarders",
      "/email-autoresponders",
      "/dkim",
      "/databases",
    ].map((rest) => `domains/${id}${rest}`),
    ...["cron-jobs", "email-accounts", "ftp-accounts", "mysql-users"].map(
      (kind) => `${kind}?domain_id=${id}`,
    ),
    `dns/zones/${id}/records`,
    `ssl/domains/${id}`,
  ];
  const replies = await Promise.all(paths.map((path) => root.get(`/v1/${path}`)));
  const rows = replies.flatMap(({ data }) => data).filter(({ type }) => type !== "SOA");
  const shown = (name, value) => (/(^|_)id$|^created_at$|^next_run$/.test(name) ? value !== null : value);
  return rows.map((row) => JSON.stringify(row, shown)).sort();
}

test("a customer moves to an installation with another master key, under another username", async () => {
  const site = await furnishedSite(from);
  makeOddFiles(site);
  symlinkSync(`/home/${site.owner.username}/${site.domain}/odd`, join(site.folder, "public_html/current"));
  const archive = await exported(from, site);
  const account = await to.root.account();

  const reply = await importFor(to.root, account, archive, {
    dns_replacements: { "192.0.2.1": "192.0.2.2" },
  });
  expect(reply, `${reply.bytes}`).toMatchObject(IMPORTED);
  expect(reply.data).toMatchObject({ account_id: account.id, domain_names: [site.domain], not_imported: [] });
  expectDocumented("POST", "/v1/backup-imports", reply);
  const [domain] = await domainsOf(account);
  const moved = (text) =>
    text
      .replaceAll(`/home/${site.owner.username}/`, `/home/${account.username}/`)
      .replace("192.0.2.1", "192.0.2.2");
  expect(await recordsOf(to, domain.id)).toEqual((await recordsOf(from, site.id)).map(moved).sort());
  expect(domain.id).not.toBe(site.id);

  const folder = folderOf(account, site);
  expect(snapshot(join(folder, "odd"))).toEqual(snapshot(join(site.folder, "odd")));
  expect(readlinkSync(join(folder, "public_html/current"))).toBe(
    `/home/${account.username}/${site.domain}/odd`,
  );
  const hashes = "select password_hash from email_accounts where domain_id = $1";
  expect(await to.sql(hashes, [domain.id])).toEqual(await from.sql(hashes, [site.id]));
  const [user] = await to.sql("select * from mysql_users where domain_id = $1", [domain.id]);
  expect(openMysqlHash(createVault(masterKey, 1), user)).toBe(hashMysqlPassword(password));
  expect(await to.sql("select from backup_imports where archive_key_sealed is not null")).toEqual([]);
  await expect.poll(uploads).toEqual([]);

  // What was imported is now an ordinary backup of the account.
  writeFileSync(join(folder, "public_html/index.html"), "second");
  const own = await to.root.key({ user_id: account.id });
  expect(await restore(own, { filename: reply.data.backup_id })).toMatchObject(RESTORED);
  expect(readFileSync(join(folder, "public_html/index.html"), "utf8")).toBe("first");
});

test("the secrets take the archive's key, which only an administrator's *:* sees, or stay behind", async () => {
  const site = await furnishedSite(from);
  const { backup, bytes } = await exported(from, site);
  const route = `/v1/backups/${backup.filename}/reveal-key`;
  const [tenant, narrow] = [
    await from.root.key({ user_id: site.user_id }),
    await from.root.key({ scopes: ["backups:*"] }),
  ];
  expect(await tenant.post(route)).toMatchObject(refused(403, "NOT_PERMITTED"));
  expect(await narrow.post(route)).toMatchObject(refused(403, "INSUFFICIENT_SCOPE"));
  const audited = "select from audit_events where action = 'backup.key_revealed' and resource_id = $1";
  expect(await from.sql(audited, [backup.id])).toHaveLength(1);

  const account = await to.root.account();
  const upload_name = await upload(to.root, bytes);
  const another = await keyOf(from.root, (await exported(from, site)).backup);
  for (const archive_key of [undefined, another, "not a key at all"]) {
    const reply = await importFor(to.root, account, { upload_name, archive_key });
    expect(reply).toMatchObject(invalid("archive_key"));
    expect(`${reply.bytes}`).not.toContain(archive_key);
  }
  const reply = await importFor(to.root, account, { upload_name }, { without_secrets: true });
  expect(reply).toMatchObject(IMPORTED);
  expect(
    reply.data.not_imported.filter((loss) => /mysql user "\w+" needs the archive's key/.test(loss)),
  ).toHaveLength(2);
  expect((await to.root.get(`/v1/mysql-users?user_id=${account.id}`)).data).toEqual([]);
});

test("a certificate that has expired since does not hold up a move", async () => {
  const site = await furnishedSite(from);
  const [archive, account] = [await exported(from, site), await to.root.account()];
  const old = await makeCertificate({
    names: [site.domain],
    from: Date.now() - 9 * DAY,
    to: Date.now() - DAY,
  });
  const bytes = await tampered(
    archive.bytes,
    ({
      tables: {
        certificates: [row],
      },
    }) => {
      const key = vaultOfKey(archive.archive_key).seal(old.private_key, {
        table: "certificates",
        id: row.id,
      });
      const renewal = { source: "acme", renews_at: "2999-01-01T00:00:00.123456+02:00" };
      Object.assign(row, renewal, {
        full_chain: old.certificate,
        private_key_sealed: key.toString("base64"),
      });
    },
  );
  expect(await importFor(to.root, account, { ...archive, bytes })).toMatchObject(IMPORTED);
  const state =
    "select source, renews_at = expires_at as is_due, expires_at < now() as is_over from certificates where user_id = $1";
  expect(await to.sql(state, [account.id])).toEqual([{ source: "acme", is_due: true, is_over: true }]);
  expect(await domainsOf(account)).toMatchObject([{ ssl_enabled: false }]);
});

test("only an administrator imports, and sees neither another's uploads nor its imports", async () => {
  const archive = await exported(from, await plainSite());
  const [admin, rival, reseller] = await Promise.all(
    ["ADMIN", "ADMIN", "RESELLER"].map((role) => to.root.tenant({ role })),
  );
  const [account, upload_name] = [await admin.account(), await upload(admin, archive.bytes)];
  expect(await reseller.post("/v1/backup-uploads", { upload_name })).toMatchObject(
    refused(403, "NOT_PERMITTED"),
  );
  expect(await importFor(reseller, reseller.owner, { upload_name })).toMatchObject(
    refused(403, "NOT_PERMITTED"),
  );
  expect(await importFor(rival, rival.owner, { upload_name })).toMatchObject(refused(404, "NOT_FOUND"));
  expect(await importFor(admin, rival.owner, { upload_name })).toMatchObject(refused(404, "NOT_FOUND"));

  const { data } = await importFor(admin, account, { upload_name });
  const readers = [admin, rival, await admin.key({ user_id: account.id })];
  const replies = await Promise.all(readers.map((api) => api.get(`/v1/backup-imports/${data.id}`)));
  expect(replies).toMatchObject([IMPORTED, { status: 404 }, { status: 404 }]);
});

test("of an archive with several accounts, an account gets only the domains that are named", async () => {
  const [wanted, other] = [await plainSite(), await plainSite()];
  const upload_name = await upload(to.root, (await exported(from, wanted, other)).bytes);
  const account = await to.root.account();
  const choose = (domain_names) => importFor(to.root, account, { upload_name }, { domain_names });
  expect(await choose([])).toMatchObject(invalid("domain_names is required"));
  expect(await choose([wanted.domain, "absent.com"])).toMatchObject(invalid("absent.com"));
  const { data } = await choose([wanted.domain]);
  expect(await domainsOf(account)).toMatchObject([{ domain: wanted.domain }]);
  const { bytes } = await (await to.root.key({ user_id: account.id })).get(
    `/v1/backups/${data.backup_id}/download`,
  );
  expect([wanted, other].map(({ domain }) => gunzipSync(bytes).includes(domain))).toEqual([true, false]);
  const next = await importFor(
    to.root,
    await to.root.account(),
    { upload_name },
    { domain_names: [other.domain] },
  );
  expect(next).toMatchObject(IMPORTED);
});

test("what the account already has is replaced only when asked, and another's never", async () => {
  const site = await furnishedSite(from);
  const archive = await exported(from, site);
  const again = { ...archive, upload_name: await upload(to.root, archive.bytes) };
  const account = await to.root.account();
  const present = await makeSite(to.root, to.dataDir, { name: site.domain, user_id: account.id });
  present.write("public_html/index.html", "placeholder");
  const taken = (details) => ({
    status: 409,
    body: { reason: "ALREADY_EXISTS", details: expect.stringMatching(details) },
  });

  const stranger = await to.root.account();
  expect(await importFor(to.root, stranger, again, { overwrite: true })).toMatchObject(
    taken(/already on the server/),
  );
  expect(await importFor(to.root, account, again)).toMatchObject(taken(/set overwrite/));
  expect(present.read()).toBe("placeholder");
  expect(await importFor(to.root, account, again, { overwrite: true })).toMatchObject(IMPORTED);
  const first = await recordsOf(to, present.id);
  expect([present.read(), first.length]).toEqual(["first", (await recordsOf(from, site.id)).length]);
  // A last transfer, after the first was tried out.
  expect(await importFor(to.root, account, archive, { overwrite: true })).toMatchObject(IMPORTED);
  expect(await recordsOf(to, present.id)).toEqual(first);
  expect((await to.root.get(`/v1/backups?domain_id=${present.id}`)).body.total).toBe(2);

  await to.root.delete(`/v1/domains/${present.id}`);
  expect(await importFor(to.root, account, archive)).toMatchObject(taken(/"~\/.*set overwrite/));
});

test("the plan binds an import, which then leaves nothing and can be asked for again", async () => {
  const site = await furnishedSite(from);
  site.write("big.bin", randomBytes(2_000_000));
  const archive = await exported(from, site, await plainSite(site.owner));
  const again = { ...archive, upload_name: await upload(to.root, archive.bytes) };
  const roomy = { php_max_execution_time: -1, max_domains: 2 };
  const limits = [
    ...["max_subdomains", "max_cron_jobs", "max_databases", "max_email_accounts", "max_ftp_accounts"].map(
      (name) => ({ [name]: 0 }),
    ),
    ...[
      "cron_jobs_enabled",
      "mysql_access_enabled",
      "ftp_access_enabled",
      "ssl_enabled",
      "backup_enabled",
    ].map((name) => ({
      [name]: false,
    })),
    { max_domains: 1 },
    { php_memory_limit_mb: 64 },
    { disk_quota_mb: 1, quota_mode: "strict" },
  ];
  for (const limit of limits) {
    const account = await to.root.account({ plan_id: (await to.root.plan({ ...roomy, ...limit })).id });
    expect(await importFor(to.root, account, again)).toMatchObject({
      status: 403,
      body: { reason: "PLAN_LIMIT_REACHED", details: expect.stringContaining(Object.keys(limit)[0]) },
    });
    expect([await domainsOf(account), (await to.root.get(`/v1/backups?user_id=${account.id}`)).data]).toEqual(
      [[], []],
    );
  }
  const account = await to.root.account({ plan_id: (await to.root.plan(roomy)).id });
  expect(await importFor(to.root, account, again)).toMatchObject(IMPORTED);
}, 120_000);

test("chunks go up over RPC, and may be sent again", async () => {
  const { bytes } = await exported(from, await plainSite());
  const client = to.client(to.root, { protocol: "grpc" }).backupImport;
  const send = async (offset, file) =>
    Number((await client.uploadBackup({ uploadName: "chunks", offset: BigInt(offset), file })).received);
  expect([await send(0, bytes.subarray(0, 100)), await send(100, Buffer.alloc(9000)), await send(0)]).toEqual(
    [100, 9100, 9100],
  );
  await expect(send(9101, bytes)).rejects.toThrow(/9100 bytes have arrived/);
  expect(await send(100, bytes.subarray(100))).toBe(bytes.length);
  const request = { uploadName: "chunks", userId: (await to.root.account()).id, waitSeconds: 50 };
  expect((await client.importBackup(request)).backupImport.progressPercent).toBe(100);
});

test("the commands carry a move, and resume an upload", async () => {
  const site = await furnishedSite(from);
  site.write("big.bin", randomBytes(34 * 1024 * 1024));
  const [there, here, path] = [cliFor(from), cliFor(to), join(from.dataDir, "move.tar.gz")];
  const { filename } = await there.json(`backup create --domain-ids ${site.domain}`);
  expect((await there(`backup download ${filename} -o ${path}`)).code).toBe(0);
  const { archive_key } = await there.json(`backup reveal-key ${filename}`);

  const { upload_name } = await here.json(`backup upload ${path}`);
  const cut = { upload_name, offset: 1000, file: readFileSync(path).subarray(1000, 2000).toString("base64") };
  expect((await to.root.post("/v1/backup-uploads", cut)).data.received).toBe(2000);
  const account = await to.root.account();
  const line = `backup import ${path} --user-id ${account.username}`;
  expect(await here(line)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/Import failed: .*archive_key is required/),
  });
  expect(await here(`${line} --archive-key-file -`, { input: `${archive_key}\n` })).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(
      /Upload of move.tar.gz: 100% of 34.0 MiB\n[\s\S]*Import of move.tar.gz: completed/,
    ),
  });
  expect(snapshot(folderOf(account, site))).toEqual(snapshot(site.folder));
}, 120_000);

test("an import that a stop cuts short is taken up again", async () => {
  const site = await plainSite();
  site.write("zeros", Buffer.alloc(50_000_000));
  const [archive, account] = [await exported(from, site), await to.root.account()];
  const { data } = await importFor(to.root, account, archive, { wait_seconds: 0 });
  await to.stop();
  expect(await to.sql("select status from backup_imports where id = $1", [data.id])).toEqual([
    { status: "running" },
  ]);
  await to.start();
  await expect.poll(() => to.root.get(`/v1/backup-imports/${data.id}`), PATIENTLY).toMatchObject(IMPORTED);
  expect(snapshot(folderOf(account, site))).toEqual(snapshot(site.folder));
});

test("an upload that nobody imports is dropped after a day", async () => {
  await upload(to.root, Buffer.from("forgotten"));
  to.advance(DAY + HOUR);
  await expect.poll(uploads, PATIENTLY).toEqual([]);
});

test("an earlier release's cron job arrives as it was, though a request would now be read otherwise", async () => {
  const site = await plainSite();
  await from.root.create("/v1/cron-jobs", { domain_id: site.id, command: "true" });
  const archive = await exported(from, site);
  const command = String.raw`30 2 * * * date "+\%F"`;
  const bytes = await tampered(archive.bytes, ({ tables }) => {
    const { email_on_error, email_recipient, timeout_seconds, ...earlier } = tables.cron_jobs[0];
    tables.cron_jobs = [{ ...earlier, command }];
  });
  const account = await to.root.account();
  expect(await importFor(to.root, account, { ...archive, bytes })).toMatchObject(IMPORTED);
  expect((await to.root.get(`/v1/cron-jobs?user_id=${account.id}`)).data).toMatchObject([
    { command, minute: "*", email_on_error: false, email_recipient: "", timeout_seconds: 0 },
  ]);
});

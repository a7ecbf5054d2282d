import { readFileSync, rmSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { createVault } from "../../../src/core/secrets/vault.js";
import { openMysqlHash } from "../../../src/resources/databases/password.js";
import { refused, unique } from "../../helpers/api.js";
import { archiveOf, backUp, makeSite, RESTORED, restore, stagesIn } from "../../helpers/backups.js";
import { useServer } from "../../helpers/server.js";

const masterKey = Buffer.alloc(32, 7);
const server = useServer({ flags: { masterKey: masterKey.toString("base64") } });
const password = "correct horse";

/** A customer's site with a record of every kind. */
async function fullSite() {
  const plan = await server.root.plan();
  const user = await server.root.tenant({ plan_id: plan.id });
  const site = await makeSite(user, server.dataDir, { php_version: "8.4" });
  const [at, domain_id] = [`/v1/domains/${site.id}`, site.id];
  await user.patch(`${at}/php`, { memory_limit: "128M" });
  const made = {
    subdomain: await user.create(`${at}/subdomains`, { name: "shop" }),
    redirect: await user.create(`${at}/redirects`, { source_path: "/old", destination_url: "/new" }),
    cron: await user.create("/v1/cron-jobs", {
      domain_id,
      command: "php cron.php",
      minute: "5",
      email_on_error: true,
      email_recipient: "ops@example.org",
      timeout_seconds: 90,
    }),
    record: await user.create(`/v1/dns/zones/${domain_id}/records`, {
      type: "TXT",
      name: "blog",
      content: "one",
    }),
    mailbox: await user.create("/v1/email-accounts", { domain_id, username: "ana", password, quota_mb: 5 }),
    forwarder: await user.create(`${at}/email-forwarders`, { source: "info", destination: "a@example.org" }),
    ftp: await user.create("/v1/ftp-accounts", { domain_id, username: unique("f"), password }),
    mysql: await user.create(`${at}/databases`, {
      database_name: unique("db"),
      database_user: unique("m"),
      password,
    }),
  };
  const setPlan = async (values) =>
    expect((await server.root.patch(`/v1/plans/${plan.id}`, values)).status).toBe(200);
  return { user, site, at, setPlan, ...made, backup: await backUp(user) };
}

/** All that the API shows of a domain, less the SOA record, whose serial only rises. */
async function recordsOf(api, id) {
  const paths = [
    ...["", "/php", "/subdomains", "/redirects", "/email-forwarders", "/databases"].map(
      (rest) => `domains/${id}${rest}`,
    ),
    ...["cron-jobs", "email-accounts", "ftp-accounts", "mysql-users"].map(
      (kind) => `${kind}?domain_id=${id}`,
    ),
    `dns/zones/${id}/records`,
  ];
  const replies = await Promise.all(paths.map((path) => api.get(`/v1/${path}`)));
  return replies.map(({ data }) =>
    Array.isArray(data) ? data.filter(({ type }) => type !== "SOA").map(({ next_run, ...row }) => row) : data,
  );
}

async function mysqlHash(id) {
  const [row] = await server.sql("select * from mysql_users where id = $1", [id]);
  return openMysqlHash(createVault(masterKey, 1), row);
}

test("records that were changed, deleted or added become what they were", async () => {
  const { user, site, at, backup, ...made } = await fullSite();
  const [before, hash] = [await recordsOf(user, site.id), await mysqlHash(made.mysql.id)];
  expect(`${gunzipSync(readFileSync(archiveOf(server.dataDir, backup)))}`).not.toContain(hash);
  const changes = [
    await user.patch(at, { php_version: "7.4" }),
    await user.patch(`${at}/php`, { memory_limit: "64M" }),
    await user.delete(`/v1/subdomains/${made.subdomain.id}`),
    await user.post(`${at}/subdomains`, { name: "newer" }),
    await user.delete(`/v1/redirects/${made.redirect.id}`),
    await user.post(`${at}/redirects`, { source_path: "/old", destination_url: "/elsewhere" }),
    await user.post(`/v1/cron-jobs/${made.cron.id}/toggle`),
    await user.patch(`/v1/dns/records/${made.record.id}`, { content: "two" }),
    await user.patch(`/v1/email-accounts/${made.mailbox.id}`, { quota_mb: 9 }),
    await user.delete(`/v1/email-forwarders/${made.forwarder.id}`),
    await user.delete(`/v1/ftp-accounts/${made.ftp.id}`),
    await user.post(`/v1/mysql-users/${made.mysql.id}/change-password`, { password: "another one" }),
    await user.post("/v1/mysql-users", { domain_id: site.id, username: unique("m"), password }),
  ];
  expect(changes.filter(({ status }) => status >= 300)).toEqual([]);
  const serial = async () => (await user.get(`/v1/dns/zones/${site.id}`)).data.serial;
  const lastSerial = await serial();

  expect(await restore(user, backup)).toMatchObject(RESTORED);
  expect([await recordsOf(user, site.id), await mysqlHash(made.mysql.id)]).toEqual([before, hash]);
  expect(await serial()).toBeGreaterThan(lastSerial);

  const events = () => server.sql("select action from audit_events where resource_type <> 'backup'");
  const announced = await events();
  await restore(user, backup);
  expect(await events()).toEqual(announced);
});

test("a deleted domain comes back with its ids, its records and its files", async () => {
  const { user, site, at, backup, mysql } = await fullSite();
  const [before, hash] = [await recordsOf(user, site.id), await mysqlHash(mysql.id)];
  await user.delete(at);
  rmSync(site.folder, { recursive: true });
  expect(await restore(user, backup)).toMatchObject(RESTORED);
  expect([await recordsOf(user, site.id), await mysqlHash(mysql.id), site.read()]).toEqual([
    before,
    hash,
    "first",
  ]);
});

test("a domain that was made again keeps its new id, its mailboxes and its databases", async () => {
  const { user, site, at, backup, mysql, redirect } = await fullSite();
  await user.delete(at);
  const { id: domain_id } = await user.domain({ name: site.domain });
  const mailbox = (username) =>
    user.create("/v1/email-accounts", { domain_id, username, password: "a newer one" });
  const database = (database_name) =>
    user.create(`/v1/domains/${domain_id}/databases`, {
      database_name,
      database_user: unique("m"),
      password,
    });
  const [ana, bo] = [await mailbox("ana"), await mailbox("bo")];
  await database(mysql.database_name);
  const newer = await database(unique("db"));
  const hashes = () => server.sql("select password_hash from email_accounts where id = $1", [ana.id]);
  const newerHashes = await hashes();

  expect(await restore(user, backup)).toMatchObject(RESTORED);
  const list = async (path) => (await user.get(`/v1/${path}`)).data;
  expect(await list(`domains/${domain_id}/redirects`)).toEqual([{ ...redirect, domain_id }]);
  expect([await list("email-accounts"), await hashes()]).toEqual([
    [{ ...ana, quota_mb: 5 }, bo],
    newerHashes,
  ]);
  expect(await list("mysql-users")).toMatchObject([
    { id: mysql.id, database_name: mysql.database_name },
    newer,
  ]);
});

test("a restore does not get round the plan", async () => {
  const { user, site, at, backup, setPlan } = await fullSite();
  await user.delete(at);
  site.write("public_html/index.html", "second");
  const limits = ["domains", "subdomains", "cron_jobs", "email_accounts", "ftp_accounts", "databases"];
  const features = ["backup", "cron_jobs", "ftp_access", "mysql_access"];
  for (const [field, barred, allowed] of [
    ...limits.map((name) => [`max_${name}`, 0, 1]),
    ...features.map((name) => [`${name}_enabled`, false, true]),
  ]) {
    await setPlan({ [field]: barred });
    expect((await restore(user, backup)).body).toMatchObject({
      reason: "PLAN_LIMIT_REACHED",
      details: expect.stringContaining(field),
    });
    await setPlan({ [field]: allowed });
  }
  expect([(await user.get(at)).status, site.read(), stagesIn(site)]).toEqual([404, "second", []]);
  expect(await restore(user, backup)).toMatchObject(RESTORED);
});

test("a restore takes no name that has become another tenant's", async () => {
  const { user, site, at, backup, ftp, mysql, subdomain, record } = await fullSite();
  const other = await server.root.tenant();
  const { id: domain_id } = await other.domain();
  await user.delete(at);
  for (const [path, body, status] of [
    ["domains", { name: site.domain }, 409],
    ["domains", { name: subdomain.full_name }, 403],
    ["ftp-accounts", { username: ftp.ftp_username, password }, 409],
    ["mysql-users", { domain_id, username: mysql.username, password }, 409],
  ]) {
    const taken = await other.create(`/v1/${path}`, body);
    expect((await restore(user, backup)).status, path).toBe(status);
    expect((await other.delete(`/v1/${path}/${taken.id}`)).status).toBe(200);
  }
  // A provider may host a domain above another account's, but still no record within that one.
  await other.domain({ name: record.full_name });
  expect((await restore(server.root, backup)).body).toMatchObject({
    reason: "NOT_PERMITTED",
    details: expect.stringContaining(`dns record ${record.full_name}`),
  });
  expect((await user.get(at)).status).toBe(404);
});

test("a restore lifts no suspension, and a customer cannot restore over its provider's", async () => {
  const { user, site, at, backup, mailbox } = await fullSite();
  site.write("public_html/index.html", "second");
  await server.root.post(`${at}/suspend`);
  expect(await restore(user, backup)).toMatchObject(refused(403, "NOT_PERMITTED"));
  expect(site.read()).toBe("second");
  expect(await restore(server.root, backup)).toMatchObject(RESTORED);
  expect([(await user.get(at)).data.status, site.read()]).toEqual(["suspended", "first"]);

  await server.root.post(`${at}/unsuspend`);
  await server.root.patch(`/v1/email-accounts/${mailbox.id}`, { status: "suspended" });
  expect(await restore(user, backup)).toMatchObject(RESTORED);
  expect((await user.get(`/v1/email-accounts/${mailbox.id}`)).data.status).toBe("suspended");
  const newer = await user.create("/v1/ftp-accounts", {
    domain_id: site.id,
    username: unique("f"),
    password,
  });
  await server.root.patch(`/v1/ftp-accounts/${newer.id}`, { status: "suspended" });
  expect(await restore(user, backup)).toMatchObject(refused(403, "NOT_PERMITTED"));
});

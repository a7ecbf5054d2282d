// This runs against every release. A step that needs a later route must first find it in /v1/api-spec.
import { randomBytes } from "node:crypto";
import { expect, vi } from "vitest";
import { PATIENTLY } from "../../../helpers/backups.js";
import { makeCertificate, pemOf } from "../../../helpers/certificates.js";
import { enrol, PASSWORD as password, visitor } from "../../../helpers/console.js";
import { newNonce } from "../../../helpers/wire.js";

export const PAGE = "<?php echo 'Olá ', ini_get('memory_limit');";

export async function done(call) {
  const reply = await call;
  expect(reply.status, JSON.stringify(reply.body)).toBeLessThan(300);
  return reply.data;
}

/** `expect.poll`, for hooks too. */
export const becomes = (read, expected, timeout = PATIENTLY.timeout) =>
  vi.waitFor(async () => expect({ value: await read() }).toMatchObject({ value: expected }), {
    ...PATIENTLY,
    timeout,
  });

/** Asks for a certificate (`action` is "issue" or "renew"), and waits until the domain has it. */
export async function certify(api, { id }, action) {
  await done(api.post(`/v1/ssl/domains/${id}/${action}`));
  const read = () => done(api.get(`/v1/ssl/domains/${id}`));
  await becomes(read, { order: { status: expect.not.stringMatching("pending") } });
  const state = await read();
  expect(state).toMatchObject({ source: "acme", order: { status: "completed", error: "" } });
  return state;
}

async function addSite(root, account, php_version) {
  const user_id = account.id;
  const domain = await root.create("/v1/domains", { name: "shop.test", user_id, php_version });
  const domain_id = domain.id;
  const add = (path, fields) => root.create(`/v1/${path}`, fields);
  const onDomain = (path, fields) => add(`domains/${domain_id}/${path}`, fields);
  await done(root.patch(`/v1/domains/${domain_id}/php`, { memory_limit: 96 }));
  await onDomain("subdomains", { name: "blog" });
  await onDomain("redirects", { source_path: "/old", destination_url: "https://example.com/new" });
  await add(`dns/zones/${domain_id}/records`, { type: "TXT", name: "note", content: "kept", ttl: 600 });
  await add(`dns/zones/${domain_id}/records`, { type: "MX", name: "@", content: "shop.test", priority: 5 });
  const job = await add("cron-jobs", {
    domain_id,
    task_name: "Nightly",
    command: "echo kept",
    minute: "5",
    hour: "4",
  });
  await onDomain("email-forwarders", { source: "sales", destination: "ana@shop.test" });
  const database = await onDomain("databases", { database_name: "shop", database_user: "shop", password });
  await add("mysql-users", { domain_id, database_name: "shop", username: "reader", role: "read", password });
  const mailbox = await add("email-accounts", { domain_id, username: "ana", password, quota_mb: 50 });
  const ftp = await add("ftp-accounts", { user_id, domain_id, ftp_username: "deploy", password });
  return { domain, job, database, mailbox, ftp };
}

async function addFiles(root, { user_id, document_root }) {
  const page = `${document_root}/index.php`;
  await done(root.put("/v1/files/content", { user_id, path: page, content: PAGE }));
  await root.create("/v1/files", { user_id, name: "résumé 日本語.txt", content: "one\r\ntwo" });
  await done(root.patch("/v1/files/permissions", { user_id, path: "résumé 日本語.txt", permissions: "600" }));
  await root.create("/v1/files", { user_id, name: "trashed.txt", content: "thrown away" });
  const file = randomBytes(70_000).toString("base64");
  await done(root.post("/v1/files/upload", { user_id, target_path: `${document_root}/logo.bin`, file }));
  const { trashed } = await done(root.delete("/v1/files", { user_id, paths: ["trashed.txt"] }));
  return { page, trashed: trashed[0] };
}

async function addKeys(root, user_id) {
  const keys = {
    tenant: await root.key({
      name: "Tenant",
      user_id,
      scopes: ["domains:read"],
      ip_whitelist: ["127.0.0.0/8", "::1"],
    }),
    strict: await root.key({ name: "Strict", require_nonce: true }),
    test: await root.key({ name: "Test", environment: "test" }),
    expiring: await root.key({ name: "Expiring", expires_in: 3 }),
    inGrace: await root.key({ name: "Regenerated" }),
  };
  const regenerated = await done(
    root.post(`/v1/api-keys/${keys.inGrace.id}/regenerate`, { grace_seconds: 86_400 }),
  );
  keys.regenerated = keys.inGrace.withSecret(regenerated.api_secret);
  await keys.test.domain({ name: "trial.test" });

  // Nothing counts as its use after this, so its logs and analytics stand still.
  const revoked = await root.key({ name: "Revoked", scopes: ["domains:read", "plans:read"] });
  await done(revoked.get("/v1/domains"));
  expect((await revoked.get("/v1/accounts")).status).toBe(403);
  const uses = async () => (await done(root.get(`/v1/api-keys/${revoked.id}`))).request_count;
  await becomes(uses, 2);
  await done(root.post(`/v1/api-keys/${revoked.id}/revoke`, { reason: "Leaked" }));
  return { keys, revoked };
}

async function addSignIn(target, { username }) {
  const person = visitor(target);
  await person.must("SignIn", { username, password });
  const authenticator = await enrol(target, person);
  await visitor(target).call("SignIn", { username: "nobody", password });
  return { ...authenticator, cookie: person.cookie };
}

async function addCloudflare(root, cloudflare) {
  const { token, zones } = cloudflare.account();
  await done(root.put("/v1/cloudflare/credentials", { api_token: token }));
  await done(root.post(`/v1/cloudflare/zones/${zones[0].id}/under-attack`, { enabled: true }));
  return zones[0];
}

/** Gives a server a row of every kind, through its API. Returns what was made, with the secrets shown once. */
export async function fill(target, root, { receiver, cloudflare, php }) {
  const webhook = await receiver.subscribe(root, ["domain.created", "key.expiring"]);
  const plan = await root.plan({ name: "Café plan", max_domains: 7, disk_quota_mb: 500 });
  const reseller = await root.account({ username: "agency", role: "RESELLER" });
  const account = await root.account({ username: "ana", full_name: "Ana Nuñez", plan_id: plan.id });
  await done(root.post(`/v1/accounts/${reseller.id}/suspend`, { reason: "Unpaid" }));
  const site = await addSite(root, account, php);

  const other = await root.domain({ name: "other.test", user_id: account.id, php_version: php });
  const uploaded = await makeCertificate({ names: ["other.test"] });
  await done(root.post(`/v1/ssl/domains/${other.id}/upload`, pemOf(uploaded)));

  const once = { body: { name: "Once" }, headers: { "idempotency-key": "once" } };
  once.reply = await done(root.post("/v1/plans", once.body, { headers: once.headers, nonce: newNonce() }));

  return {
    ...site,
    ...(await addFiles(root, site.domain)),
    ...(await addKeys(root, account.id)),
    webhook,
    plan,
    account,
    other,
    uploaded,
    once,
    signIn: await addSignIn(target, account),
    zone: await addCloudflare(root, cloudflare),
  };
}

/** What needs the site to be served first, on a host that serves it. */
export async function finish(root, made) {
  made.certificate = await certify(root, made.domain, "issue");
  made.backup = await root.create("/v1/backups", { domain_ids: [made.domain.id] });
  await becomes(() => done(root.get(`/v1/backups/${made.backup.filename}`)), { status: "completed" });
}

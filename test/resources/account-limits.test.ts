import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { refused, unique } from "../helpers/api.js";
import { backUp, PATIENTLY, restore } from "../helpers/backups.js";
import { signedIn, tokenIn, visitor } from "../helpers/console.js";
import { exported, importFor } from "../helpers/moves.js";
import { tally } from "../helpers/nodes.js";
import { useServer } from "../helpers/server.js";

const server = useServer();

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const password = "correct horse";
const FULL = refused(403, "PLAN_LIMIT_REACHED");
const NEW_KEY = { name: "k", preset: "read_only" };

const atOnce = async (count, call) =>
  tally((await Promise.all(Array.from({ length: count }, (_, n) => call(n)))).map(({ status }) => status));

async function onPlan(limits, role = "USER") {
  const plan = await server.root.plan(limits);
  const tenant = await server.root.tenant({ role, plan_id: plan.id });
  return { ...tenant, terms: plan, edit: (values) => server.root.patch(`/v1/plans/${plan.id}`, values) };
}

/** A reseller, a customer with no plan, and one on a plan with no limits. */
async function family(limits) {
  const reseller = await onPlan(limits, "RESELLER");
  return [reseller, await reseller.tenant(), await reseller.tenant({ plan_id: (await reseller.plan()).id })];
}

const addDomain = (api, name = `${unique("d")}.com`) => api.post("/v1/domains", { name });
const ADD = {
  max_subdomains: (api, id) => api.post(`/v1/domains/${id}/subdomains`, { name: unique("s") }),
  max_email_accounts: (api, domain_id) =>
    api.post("/v1/email-accounts", { domain_id, username: unique("m"), password }),
  max_databases: (api, id) =>
    api.post(`/v1/domains/${id}/databases`, {
      database_name: unique("d"),
      database_user: unique("u"),
      password,
    }),
  max_ftp_accounts: (api, domain_id) =>
    api.post("/v1/ftp-accounts", { domain_id, username: unique("f"), password }),
  max_cron_jobs: (api, domain_id) => api.post("/v1/cron-jobs", { domain_id, command: unique("c") }),
  max_domains: (api) => addDomain(api),
  max_api_keys: (api) => api.post("/v1/api-keys", NEW_KEY),
};

describe("a reseller's plan", () => {
  test.each(Object.keys(ADD))("bounds the sum of %s, under concurrent calls", async (limit) => {
    // The three have a domain and a key each already.
    const had = ["max_domains", "max_api_keys"].includes(limit) ? 3 : 0;
    const members = await family({ [limit]: had + 2 });
    const sites = await Promise.all(members.map((member) => member.domain()));
    expect(await atOnce(12, (n) => ADD[limit](members[n % 3], sites[n % 3].id))).toEqual({ 201: 2, 403: 10 });

    await members[0].edit({ [limit]: 1 });
    const { limits } = (await members[0].get("/v1/resource-quota")).data;
    expect(limits).toContainEqual({ name: limit, limit: 1, used: had + 2, remaining: 0 });
    const reply = await ADD[limit](members[1], sites[1].id);
    expect(reply).toMatchObject(FULL);
    expect(reply.body.details).toContain(`reseller's plan "${members[0].terms.name}" has ${limit} 1`);
  });

  test("binds whoever calls, counts test data apart, and an administrator's binds only itself", async () => {
    const [reseller, customer] = await family({ max_domains: 1 });
    await (await reseller.key({ environment: "test" })).domain();
    await customer.domain();
    const forCustomer = { name: `${unique("d")}.com`, user_id: customer.owner.id };
    expect(await server.root.post("/v1/domains", forCustomer)).toMatchObject(FULL);
    await (await (await onPlan({ max_domains: 0, ssl_enabled: false }, "ADMIN")).tenant()).domain();
  });

  test("takes a feature from its customers, and leaves their PHP settings to their own plans", async () => {
    const [reseller, customer] = await family({ php_memory_limit_mb: 128 });
    const { id } = await customer.domain();
    await reseller.edit({
      ftp_access_enabled: false,
      mysql_access_enabled: false,
      cron_jobs_enabled: false,
      ssl_enabled: false,
      backup_enabled: false,
    });
    for (const reply of [
      await ADD.max_ftp_accounts(customer, id),
      await ADD.max_databases(customer, id),
      await ADD.max_cron_jobs(customer, id),
      await customer.post(`/v1/ssl/domains/${id}/upload`, { certificate: "x", private_key: "x" }),
      await customer.post("/v1/backups", { domain_ids: [id] }),
    ])
      expect(reply).toMatchObject({ ...FULL, body: { details: expect.stringContaining("reseller's plan") } });
    expect((await customer.get(`/v1/domains/${id}/php`)).data.memory_limit).toBe("256M");
    expect((await customer.get("/v1/resource-quota")).data.lacking_features).toHaveLength(5);
  });

  test("bounds the sum of their files, and a deletion makes room", async () => {
    const [reseller, first, second] = await family({ disk_quota_mb: 1 });
    const write = (api, name) =>
      api.post("/v1/files", { user_id: api.owner.id, name, content: "x".repeat(400_000) });
    expect([(await write(reseller, "a")).status, (await write(first, "a")).status]).toEqual([201, 201]);
    const reply = await write(second, "a");
    expect(reply).toMatchObject(FULL);
    expect(reply.body.details).toContain("reseller's plan leaves this account 248576 bytes");
    await first.delete("/v1/files", { user_id: first.owner.id, paths: ["a"], permanent: true });
    expect((await write(second, "a")).status).toBe(201);

    // What a site's own programs write is found by the hourly measure.
    writeFileSync(join(server.dataDir, "homes", "live", second.owner.id, "log"), "x".repeat(100_000));
    server.advance(HOUR);
    const sizeOf = () =>
      server.sql("select bytes::int from home_sizes where user_id = $1", [second.owner.id]);
    await expect.poll(sizeOf, PATIENTLY).toEqual([{ bytes: 500_000 }]);
  });

  test("holds for a restore and an import, which do not deadlock with a neighbour's creates", async () => {
    const [reseller, customer, other] = await family({ max_subdomains: 100 });
    // Names that end alike share a lock.
    const site = await customer.domain({ name: `${unique("d")}.co.uk` });
    const subdomain = (await ADD.max_subdomains(customer, site.id)).data;
    const archive = await exported(server, site);
    await customer.delete(`/v1/subdomains/${subdomain.id}`);
    const [restored, created] = await Promise.all([
      restore(customer, archive.backup),
      atOnce(12, () => addDomain(other, `${unique("d")}.co.uk`)),
    ]);
    expect([restored.status, created]).toEqual([200, { 201: 12 }]);

    const backup = await backUp(customer, site);
    await customer.delete(`/v1/domains/${site.id}`);
    await reseller.edit({ max_domains: 12 });
    expect(await restore(customer, backup)).toMatchObject(FULL);
    expect(await importFor(server.root, other.owner, archive)).toMatchObject(FULL);
  });
});

describe("max_api_keys", () => {
  test("counts active keys, however one comes to be or comes back", async () => {
    const user = await onPlan({ max_api_keys: 2 });
    const brief = await user.key({ expires_in: 1, environment: "test" });
    expect(await server.root.post("/v1/api-keys", { ...NEW_KEY, user_id: user.owner.id })).toMatchObject(
      FULL,
    );
    await user.edit({ max_api_keys: 1 });
    expect((await user.patch(`/v1/api-keys/${brief.id}`, { expires_in: 2 })).status).toBe(200);

    await user.edit({ max_api_keys: 2 });
    server.advance(3 * DAY);
    const next = await user.key();
    const revive = () => user.patch(`/v1/api-keys/${brief.id}`, { expires_in: 0 });
    expect(await revive()).toMatchObject(FULL);
    await user.post(`/v1/api-keys/${next.id}/revoke`);
    const replies = await Promise.all([revive(), ADD.max_api_keys(user), ADD.max_api_keys(user)]);
    expect(replies.filter(({ status }) => status === 403)).toHaveLength(2);
    server.advance(-3 * DAY);
  });

  test("holds for pairing, which keeps its link", async () => {
    const plan = await server.root.plan({ max_api_keys: 0 });
    const { url } = await (await signedIn(server, { plan_id: plan.id })).must("StartPairing", {
      scopes: ["dns:read"],
    });
    const redeem = () => visitor(server).call("RedeemPairing", { token: tokenIn(url), deviceName: "Phone" });
    expect(await redeem()).toMatchObject(FULL);
    await server.root.patch(`/v1/plans/${plan.id}`, { max_api_keys: 1 });
    expect((await redeem()).status).toBe(200);
  });
});

describe("api_requests_per_minute", () => {
  const me = (api) => api.get("/v1/me");

  test("is one sliding window over all keys, which follows the plan at once and outlasts a restart", async () => {
    const user = await onPlan({});
    const starter = await user.key({ rate_limit_tier: "starter" });
    server.advance(61_000);
    server.freeze();
    await user.edit({ api_requests_per_minute: 5 });
    expect((await me(user)).headers["x-ratelimit-remaining-account"]).toBe("4");
    server.advance(10_000);
    expect((await starter.get("/v1/rate-limit")).data.account).toMatchObject({ limit: 5, used: 2 });
    expect(await atOnce(8, () => me(user))).toEqual({ 200: 3, 429: 5 });

    await server.restart();
    const reply = await me(starter);
    expect(reply.body.details).toContain("The account's plan allows 5 requests a minute");
    expect(reply.headers).toMatchObject({ "retry-after": "50", "x-ratelimit-remaining-minute": "59" });
    server.advance(49_999);
    expect((await me(user)).status).toBe(429);
    server.advance(1);
    expect(await atOnce(2, () => me(user))).toEqual({ 200: 1, 429: 1 });
    await server.root.patch(`/v1/accounts/${user.owner.id}`, { plan_id: (await server.root.plan()).id });
    expect((await me(user)).status).toBe(200);
  });

  test("is not charged for what a key's own window refuses", async () => {
    const user = await onPlan({ api_requests_per_minute: 100 });
    const starter = await server.root.key({ user_id: user.owner.id, rate_limit_tier: "starter" });
    server.freeze();
    for (let call = 0; call < 65; call++) await me(starter);
    expect((await me(user)).headers["x-ratelimit-remaining-account"]).toBe("39");
  });

  test("of a reseller covers its customers, and 0 admits nothing", async () => {
    const members = await family({});
    server.freeze();
    await members[0].edit({ api_requests_per_minute: 4 });
    expect(await atOnce(9, (n) => me(members[n % 3]))).toEqual({ 200: 4, 429: 5 });
    expect((await me(members[1])).body.details).toContain("The reseller's plan allows 4");
    const none = await onPlan({ api_requests_per_minute: 0 });
    expect(await me(none)).toMatchObject({ status: 429, headers: { "retry-after": "60" } });
  });
});

test("the quota sets a plan's limits beside their use", async () => {
  const reseller = await onPlan({ max_domains: 3 }, "RESELLER");
  const plan = await reseller.plan({ max_domains: 5, monthly_bandwidth_mb: 2, api_requests_per_minute: 50 });
  const customer = await reseller.tenant({ plan_id: plan.id });
  await Promise.all([reseller.domain(), customer.domain()]);
  const { data } = await reseller.get(`/v1/resource-quota/users/${customer.owner.id}`);
  expect(data).toMatchObject({ plan_id: plan.id, bandwidth_quota_bytes: 2 * 2 ** 20, disk_quota_mb: -1 });
  expect(data.limits).toEqual(
    expect.arrayContaining([
      { name: "max_domains", limit: 5, used: 1, remaining: 1 },
      { name: "max_api_keys", limit: -1, used: 1, remaining: -1 },
      { name: "api_requests_per_minute", limit: 50, used: 1, remaining: 49 },
    ]),
  );
  expect((await customer.get(`/v1/resource-quota/users/${reseller.owner.id}`)).status).toBe(404);
});

test.each([
  ["max_keys", "max_api_keys"],
  ["max_api_key", "max_api_keys"],
  ["requests_per_minute", "api_requests_per_minute"],
  ["api_rate_limit", "api_requests_per_minute"],
])("%s is refused as a near miss of %s", async (given, meant) =>
  expect(await server.root.post("/v1/plans", { name: "p", [given]: 5 })).toMatchObject({
    status: 400,
    body: { details: expect.stringContaining(meant) },
  }),
);

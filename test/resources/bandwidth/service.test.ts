import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { openDatabase } from "../../../src/core/db/database.js";
import { createEvents } from "../../../src/core/tenancy/events.js";
import { createTenancy } from "../../../src/core/tenancy/tenant.js";
import { announceExcesses } from "../../../src/resources/bandwidth/notices.js";
import { createLogger } from "../../../src/support/logger.js";
import { logLine } from "../../helpers/access-log.js";
import { invalid } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";

const MIB = 1024 * 1024;
const server = useServer({ flags: () => ({ accessLogDir: server.dataDir, accessLogInterval: "1" }) });

const serve = (host, bytes, time) =>
  appendFileSync(join(server.dataDir, `${host}.log`), logLine(bytes, time));
const report = async (path, api = server.root) => (await api.get(`/v1/bandwidth/${path}`)).data;
const expectUse = (path, bytes) =>
  expect.poll(async () => (await report(path)).bytes_used, { timeout: 30_000 }).toBe(bytes);

test("traffic is reported by domain, account and month, to those who may see it", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  const user = await reseller.tenant({ plan_id: (await reseller.plan({ monthly_bandwidth_mb: 10 })).id });
  const [first, second, own] = [await user.domain(), await user.domain(), await reseller.domain()];
  await user.create(`/v1/domains/${first.id}/subdomains`, { name: "shop" });
  const tester = await server.root.key({ environment: "test" });
  const twin = await tester.domain({ name: first.domain });

  serve(first.domain, 1, Date.parse("2090-01-31T23:59:59Z"));
  serve(first.domain, 2, Date.parse("2090-02-01T00:00:00Z"));
  serve(first.domain, 100);
  serve(`shop.${first.domain}`, 20);
  serve(`unknown.${first.domain}`, 7);
  serve(second.domain, 3000);
  serve(own.domain, 5);
  await expectUse(`accounts/${user.owner.id}`, 3120);
  await expectUse(`accounts/${reseller.owner.id}`, 5);

  const month = new Date().toISOString().slice(0, 7);
  const terms = { month, bytes_total: 10 * MIB, user_id: user.owner.id };
  expect(await report(`domains/${first.id}`, user)).toEqual({
    ...terms,
    bytes_used: 120,
    requests: 2,
    domain_id: first.id,
    domain_name: first.domain,
  });
  expect((await report(`domains/${first.id}?month=2090-01`)).bytes_used).toBe(1);
  expect((await report(`accounts/${user.owner.id}?month=2090-02`)).bytes_used).toBe(2);
  expect(await report("summary", reseller)).toMatchObject({
    month,
    bytes_used: 3125,
    bytes_total: -1,
    requests: 4,
    accounts: [{ ...terms, bytes_used: 3120, username: user.owner.username }, { bytes_used: 5 }],
  });
  expect((await report("summary", user)).bytes_used).toBe(3120);
  expect((await report(`domains/${twin.id}`, tester)).bytes_used).toBe(0);
  expect(await report("summary", tester)).toMatchObject({ bytes_used: 0, accounts: [] });
  for (const path of [`domains/${own.id}`, `accounts/${reseller.owner.id}`]) {
    for (const api of [user, tester]) expect((await api.get(`/v1/bandwidth/${path}`)).status).toBe(404);
  }
  expect(await user.get("/v1/bandwidth/summary?month=2026-13")).toMatchObject(invalid("month"));
});

test("a domain that is made again starts from nothing, and its old account keeps the traffic", async () => {
  const user = await server.root.tenant();
  const old = await user.domain();
  serve(old.domain, 500);
  await expectUse(`domains/${old.id}`, 500);
  await user.delete(`/v1/domains/${old.id}`);
  serve(old.domain, 60);
  const again = await server.root.domain({ name: old.domain });
  serve(old.domain, 70, Date.now() - 5000);
  serve(old.domain, 8);
  await expectUse(`domains/${again.id}`, 8);
  await expectUse(`accounts/${user.owner.id}`, 500);

  await server.root.delete(`/v1/accounts/${user.owner.id}`);
  expect(await server.sql("select from bandwidth_usage where user_id = $1", [user.owner.id])).toEqual([]);
});

test("a restart resumes, and an account's stats count what it has", async () => {
  const user = await server.root.tenant();
  const [{ id: domain_id, domain }] = [await user.domain(), await user.domain()];
  const password = "correct horse";
  for (const username of ["a", "b", "c"])
    await user.create("/v1/email-accounts", { domain_id, username, password });
  await user.create("/v1/ftp-accounts", { username: "uploads", password });
  for (const username of ["one", "two"])
    await user.create("/v1/databases", { domain_id, username, password });
  serve(domain, MIB);
  await expectUse(`domains/${domain_id}`, MIB);
  await server.stop();
  serve(domain, MIB / 4);
  await server.start();
  await expectUse(`domains/${domain_id}`, MIB * 1.25);

  expect((await user.get(`/v1/accounts/${user.owner.id}/stats`)).data).toEqual({
    user_id: user.owner.id,
    domain_count: 2,
    subdomain_count: 0,
    email_count: 3,
    ftp_count: 1,
    database_count: 1,
    bandwidth_mb: 1.25,
    disk_used_mb: 0,
  });
  expect((await (await server.root.tenant()).get(`/v1/accounts/${user.owner.id}/stats`)).status).toBe(404);
});

test("passing the month's traffic is announced once a month, however many nodes look", async () => {
  const plan_id = (await server.root.plan({ monthly_bandwidth_mb: 2 })).id;
  const reseller = await server.root.tenant({ role: "RESELLER", plan_id });
  const user = await reseller.tenant({ plan_id: (await reseller.plan({ monthly_bandwidth_mb: 1 })).id });
  const [site, own] = [await user.domain(), await reseller.domain()];
  const announced = async () =>
    (
      await server.sql(
        "select resource_id as id from audit_events where action = 'bandwidth_quota.exceeded' and resource_id = any($1) order by created_at",
        [[user.owner.id, reseller.owner.id]],
      )
    ).map(({ id }) => id);
  const db = openDatabase(server.databaseUrl, createLogger());
  onTestFinished(() => db.destroy());
  const heard = [];
  const events = createEvents();
  events.onAny(({ shown }) => void heard.push(shown));
  function lookAt(time) {
    const parts = { db, events, clock: () => time, logger: createLogger() };
    return Promise.all([1, 2, 3].map(() => announceExcesses({ ...parts, tenancy: createTenancy(parts) })));
  }

  serve(site.domain, MIB);
  await expectUse(`accounts/${user.owner.id}`, MIB);
  await lookAt(Date.now());
  expect([await announced(), heard]).toEqual([[], []]);
  serve(site.domain, 1);
  await expect.poll(announced, { timeout: 30_000 }).toEqual([user.owner.id]);
  serve(site.domain, 1);
  serve(own.domain, MIB);
  await expect.poll(announced, { timeout: 30_000 }).toEqual([user.owner.id, reseller.owner.id]);

  serve(site.domain, MIB + 5, Date.parse("2091-01-31T23:59:59Z"));
  await expectUse(`accounts/${user.owner.id}?month=2091-01`, MIB + 5);
  await lookAt(Date.parse("2091-02-01T00:01:00Z"));
  const { id: user_id, username } = user.owner;
  expect(heard).toEqual([{ user_id, username, month: "2091-01", bytes_used: MIB + 5, bytes_total: MIB }]);
});

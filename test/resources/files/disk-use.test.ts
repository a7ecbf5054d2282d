import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { openDatabase } from "../../../src/core/db/database.js";
import { readAllowances } from "../../../src/resources/files/disk-use.js";
import { createLogger } from "../../../src/support/logger.js";
import { MINUTE } from "../../../src/support/time.js";
import { PATIENTLY } from "../../helpers/faults.js";
import { newDatabase, password } from "../../helpers/logins.js";
import { useServer } from "../../helpers/server.js";

const MIB = 1024 * 1024;
const server = useServer();

const onPlan = async (limits, parent = server.root, fields = {}) =>
  parent.tenant({ ...fields, plan_id: (await parent.plan(limits)).id });

/** As a site's own program would. */
function plant({ owner }, bytes) {
  const home = join(server.dataDir, "homes", "live", owner.id);
  mkdirSync(home, { recursive: true });
  writeFileSync(join(home, "log"), Buffer.alloc(bytes));
  return join(home, "log");
}

/** As the host would record them. */
async function store(api, mailBytes, databaseBytes) {
  const { id: domain_id } = await api.domain();
  const { email } = await api.create("/v1/email-accounts", { domain_id, username: "a", password });
  await api.create(`/v1/domains/${domain_id}/databases`, newDatabase());
  await server.sql("insert into email_usage (email, bytes) values ($1, $2)", [email, mailBytes]);
  await server.sql("insert into database_sizes select id, $2 from databases where domain_id = $1", [
    domain_id,
    databaseBytes,
  ]);
  return domain_id;
}

async function eventsOf({ owner }) {
  const query =
    "select action from audit_events where resource_id = $1 and action like 'disk%' order by created_at";
  return (await server.sql(query, [owner.id])).map(({ action }) => action.replace("disk_quota.", ""));
}

async function expectEvents(api, events, minutes) {
  server.advance(minutes * MINUTE);
  await expect.poll(() => eventsOf(api), PATIENTLY).toEqual(events);
}

test("files, mail and databases are one sum: in the reports, for a reseller, and for a write", async () => {
  const reseller = await onPlan({ disk_quota_mb: 5 }, server.root, { role: "RESELLER" });
  const user = await onPlan({ disk_quota_mb: 2 }, reseller);
  const { id } = user.owner;
  const domainId = await store(user, MIB, MIB / 2);
  await store(reseller, 3 * MIB, 100);
  plant(user, MIB / 4);
  expect((await user.get(`/v1/accounts/${id}/disk-usage`)).data).toMatchObject({
    file_bytes: MIB / 4,
    mail_bytes: MIB,
    database_bytes: MIB / 2,
    used_bytes: 1.75 * MIB,
    used_mb: 1.75,
    usage_percent: 87.5,
  });
  expect((await user.get(`/v1/accounts/${id}/stats`)).data.disk_used_mb).toBe(1.75);
  expect((await user.get("/v1/resource-quota")).data.disk_used_bytes).toBe(1.75 * MIB);
  expect((await reseller.get("/v1/resource-quota")).data.disk_used_bytes).toBe(4.75 * MIB + 100);

  const db = openDatabase(server.databaseUrl, createLogger());
  expect(await readAllowances(db).finally(() => db.destroy())).toContainEqual({
    user_id: id,
    bytes: MIB / 2 - 100,
    inodes: null,
    is_full: false,
  });

  // Until the host is set up to enforce it, a write is held to the files alone.
  const write = (path) => user.put("/v1/files/content", { path, content: "x".repeat(200_000) });
  expect([(await write("a")).status, (await write("b")).status]).toEqual([200, 200]);
  await server.sql("insert into disk_limits values ($1, false)", [id]);
  expect((await write("c")).body.details).toContain(`leaves this account ${MIB / 2 - 100} bytes`);
  await server.sql("update email_usage set bytes = 0 where bytes = $1", [3 * MIB]);
  expect((await write("c")).body.details).toContain(
    `after ${1.5 * MIB} bytes of mail and databases, allows 524288`,
  );
  await user.delete(`/v1/domains/${domainId}`);
  expect((await write("c")).status).toBe(200);
});

test("each crossing is announced once, under a plan that only monitors too", async () => {
  const reseller = await onPlan({ disk_quota_mb: 3 }, server.root, { role: "RESELLER" });
  const user = await onPlan({ disk_quota_mb: 1, quota_mode: "monitor" }, reseller);
  const [counted, exact] = [await onPlan({ inode_quota: 0 }), await onPlan({ disk_quota_mb: 1 })];
  plant(counted, 0);
  plant(exact, MIB);
  plant(user, MIB + 1);
  await expectEvents(user, ["exceeded"], 15);

  // An account that is over is measured every minute.
  const log = plant(user, 4 * MIB);
  await expectEvents(reseller, ["exceeded"], 1);
  rmSync(log);
  await expectEvents(user, ["exceeded", "cleared"], 1);
  await expectEvents(reseller, ["exceeded", "cleared"], 0);

  // So is one that the API has written to.
  await user.put("/v1/files/content", { path: "a", content: "x".repeat(600_000) });
  await user.put("/v1/files/content", { path: "b", content: "x".repeat(600_000) });
  await expectEvents(user, ["exceeded", "cleared", "exceeded"], 1);
  expect([await eventsOf(counted), await eventsOf(exact)]).toEqual([["exceeded"], []]);
  await server.root.patch(`/v1/plans/${counted.owner.plan_id}`, { inode_quota: -1 });
  await expectEvents(counted, ["exceeded", "cleared"], 1);
});

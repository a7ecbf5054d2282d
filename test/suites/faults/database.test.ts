import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { findPostmaster } from "../../../src/core/db/embedded/cluster.js";
import { startEmbeddedPostgres } from "../../../src/core/db/embedded/embedded-postgres.js";
import { unique } from "../../helpers/api.js";
import { createDatabase, query } from "../../helpers/database.js";
import { flood, PATIENTLY, rawRequest, relayTo, scrape } from "../../helpers/faults.js";
import { reservePort } from "../../helpers/ports.js";
import { scratchDataDir, serve } from "../../helpers/process.js";
import { send } from "../../helpers/wire.js";

const OUTAGE = 30_000;
const statusOf = async (reply) => (await reply).status;
const addPlan = (api) => statusOf(api.post("/v1/plans", { name: unique("plan") }));

/** Each takes the database away, and returns the function that brings it back. */
const FAULTS = {
  async refusing(postgres) {
    await postgres.stop();
    return postgres.revive;
  },
  async hung(_, folder) {
    const { pid } = await findPostmaster(join(folder, "postgres"));
    process.kill(pid, "SIGSTOP");
    const all = [pid, ...readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g)].map(Number);
    for (const each of all) process.kill(each, "SIGSTOP");
    const resume = () =>
      all
        .splice(0)
        .reverse()
        .map((each) => process.kill(each, "SIGCONT"));
    onTestFinished(resume);
    return resume;
  },
};

async function outage(name) {
  const [folder, metrics] = [scratchDataDir(), await reservePort()];
  const postgres = await startEmbeddedPostgres(folder);
  const server = await serve(scratchDataDir(), [
    "--database-url",
    postgres.url,
    "--metrics-port",
    `${metrics}`,
  ]);
  const { root } = server;
  const [warm, cold, revoked, justRevoked] = await Promise.all([1, 2, 3, 4].map(() => root.key()));
  await root.post(`/v1/api-keys/${revoked.id}/revoke`);
  for (const api of [warm, revoked, justRevoked]) await api.get("/v1/me");
  await root.post(`/v1/api-keys/${justRevoked.id}/revoke`);

  const bringBack = await FAULTS[name](postgres, folder);
  const over = sleep(OUTAGE);
  let [isOver, rounds] = [false, 0];
  over.then(() => (isOver = true));
  const stale = rawRequest("GET", "/v1/me", root.sign("GET", "/v1/me", "", { timestamp: 1_000_000_000 }));
  while (!isOver) {
    const statuses = await Promise.all([
      addPlan(root),
      ...[root.get("/v1/domains"), root.get("/v1/api-keys"), send(server, { path: "/health" })].map(statusOf),
      ...[cold, justRevoked, revoked, warm.withSecret("wrong"), warm].map((api) =>
        statusOf(api.get("/v1/me")),
      ),
    ]);
    expect(statuses, name).toEqual([503, 503, 503, 503, 503, 503, 403, 401, 200]);
    if (++rounds > 1) await sleep(500);
    else expect(await flood(server, 21_000, () => stale)).toEqual({ 401: 21_000 });
  }
  // Three times as many calls as the pool has connections, one after another: none waits for a timeout.
  for (let call = 0; call < 36; call++) expect(await statusOf(root.get("/v1/plans")), name).toBe(503);
  const during = await scrape(metrics);
  expect(during.panelgate_database_up).toBe(0);
  expect(during.panelgate_request_logs_waiting).toBeLessThan(21_000);
  expect(during.panelgate_request_logs_dropped_total).toBeGreaterThan(1000);

  await bringBack();
  await expect.poll(() => addPlan(root), PATIENTLY).toBe(201);
  expect(await Promise.all([cold, justRevoked].map((api) => statusOf(api.get("/v1/me"))))).toEqual([
    200, 403,
  ]);
  expect((await root.get(`/v1/api-keys/${warm.id}/logs?status=200`)).body.total, name).toBe(rounds + 1);
  const { code, stderr } = await server.stop();
  expect({ code, stderr }).toEqual({ code: 0, stderr: expect.stringContaining("request logs were dropped") });
  expect(stderr).not.toContain('"level":"error"');
}

test("PostgreSQL away for 30 s, refusing or hung: 503s, nobody admitted wrongly, and recovery by itself", async () => {
  await Promise.all(Object.keys(FAULTS).map(outage));
}, 170_000);

test("a slow query is waited for, and connections that the network has lost are replaced", async () => {
  const url = await createDatabase();
  const relay = await relayTo(url);
  const { root, stop } = await serve(scratchDataDir(), ["--database-url", relay.url]);
  const [key, plan] = [await root.key(), await root.plan()];
  const rename = (name) => statusOf(root.patch(`/v1/plans/${plan.id}`, { name }));

  const holder = new pg.Client(url);
  await holder.connect();
  onTestFinished(() => holder.end());
  await holder.query("begin; lock table domains");
  const slow = root.get("/v1/domains");

  // The transaction is left open on the database's side, with its lock on the plan.
  relay.onSend = (text, link) => text.includes('update "plans"') && link.cut();
  expect(await rename("lost")).toBe(503);
  relay.onSend = () => {};
  expect(await rename("kept")).toBe(200);
  await holder.query("commit");
  expect(await statusOf(slow)).toBe(200);

  // A batch of logs commits, and the answer is lost.
  await root.get("/v1/api-keys");
  let [logging, isLost] = [undefined, false];
  relay.onSend = (text, link) => {
    if (text.includes(key.id)) logging = link;
    if (isLost || link !== logging || !text.includes("commit")) return;
    isLost = link.cut();
    link.client.destroy();
  };
  await key.get("/v1/me");
  await expect.poll(() => isLost, PATIENTLY).toBe(true);
  await expect
    .poll(async () => (await root.get(`/v1/api-keys/${key.id}`)).data?.request_count, PATIENTLY)
    .toBe(1);
  expect(await query(url, "select from request_logs where key_id = $1", [key.id])).toHaveLength(1);

  relay.cutAll();
  expect((await stop()).code).toBe(0);
}, 120_000);

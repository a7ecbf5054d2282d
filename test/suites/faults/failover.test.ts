import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { unique } from "../../helpers/api.js";
import { query } from "../../helpers/database.js";
import { keepDoing, PATIENTLY } from "../../helpers/faults.js";
import { asNode } from "../../helpers/nodes.js";
import { startPostgres, startStandby, urlOfAll } from "../../helpers/postgres.js";
import { panelgate, scratchDataDir, serve } from "../../helpers/process.js";
import { startRedis } from "../../helpers/redis.js";
import { send } from "../../helpers/wire.js";

const addPlan = (api) => api.post("/v1/plans", { name: unique("plan") });
const statusOf = async (reply) => (await reply).status;
const READ_ONLY = { status: 503, body: { details: expect.stringContaining("The database is read-only") } };

async function started(starting) {
  const postgres = await starting;
  onTestFinished(postgres.remove);
  return postgres;
}

async function startNode(dataDir, env) {
  return asNode(await serve(dataDir, ["--plaintext"], env), dataDir);
}

test("a read-only database gives 503s for writes and health, answers reads, and its sessions are dropped", async () => {
  const [postgres, dataDir] = [await started(startPostgres()), scratchDataDir()];
  const node = await startNode(dataDir, { PANELGATE_DATABASE_URL: postgres.url });
  const many = (call) => Promise.all(Array.from({ length: 12 }, call));
  const health = () => send(node, { path: "/health" });
  await many(() => addPlan(node.root));

  await postgres.set("default_transaction_read_only", "on");
  expect(await health()).toMatchObject(READ_ONLY);
  for (const reply of await many(() => addPlan(node.root))) expect(reply).toMatchObject(READ_ONLY);
  expect(await statusOf(node.root.get("/v1/plans"))).toBe(200);
  await postgres.set("default_transaction_read_only", "off");
  await expect.poll(() => statusOf(health()), PATIENTLY).toBe(200);

  // This way a session stays read-only for life, so only a new one can write again.
  await postgres.sql("create role keeper superuser login password 'keeper'");
  await postgres.sql("alter role keeper set default_transaction_read_only = off");
  const keeper = Object.assign(new URL(postgres.url), { username: "keeper", password: "keeper" }).href;
  await query(keeper, "alter role panelgate set default_transaction_read_only = on");
  await query(
    keeper,
    "select pg_terminate_backend(pid) from pg_stat_activity where application_name ~ '^panelgate'",
  );
  await expect.poll(health, PATIENTLY).toMatchObject(READ_ONLY);
  await many(() => node.root.get("/v1/plans"));
  await query(keeper, "alter role panelgate reset default_transaction_read_only");
  await expect.poll(() => statusOf(health()), PATIENTLY).toBe(200);
  expect(await many(() => statusOf(addPlan(node.root)))).toEqual(Array(12).fill(201));

  // The logs of the refused writes waited.
  const { id } = (await node.root.get("/v1/me")).data;
  expect((await node.root.get(`/v1/api-keys/${id}/logs?status=503`)).body.total).toBe(12);
  expect((await node.stop()).stderr).not.toContain('"level":"error"');

  await postgres.set("default_transaction_read_only", "on");
  await expect(startNode(dataDir, { PANELGATE_DATABASE_URL: postgres.url })).rejects.toThrow(
    /^panelgate: The database is read-only.*\n$/,
  );
});

test.each([
  { fault: "killed", signal: "SIGKILL", nodes: 1 },
  { fault: "frozen", signal: "SIGSTOP", nodes: 2 },
])(
  "the primary is $fault under $nodes node(s): no write is lost, no key revives, and service resumes in 10 s",
  async ({ signal, nodes: count }) => {
    const primary = await started(startPostgres());
    const standby = await started(startStandby(primary));
    const dataDir = scratchDataDir();
    const env = {
      // The standby is first once, and last once.
      PANELGATE_DATABASE_URL: urlOfAll(
        count === 1 ? [primary, standby] : [standby, primary],
        "target_session_attrs=read-write",
      ),
      PANELGATE_REDIS_URL: count > 1 ? (await startRedis()).url : "",
    };
    const nodes = [];
    while (nodes.length < count) nodes.push(await startNode(dataDir, env));
    const [{ root }] = nodes;
    const owner = await root.account();
    const writeFile = (node) =>
      node.root.put("/v1/files/content", { user_id: owner.id, path: "note.txt", content: "text" });
    for (const node of nodes) expect((await writeFile(node)).status).toBeLessThan(300);
    const late = await root.key();

    const [plans, revoked, statuses, revived] = [[], [], new Set(), []];
    const writers = [...nodes, ...nodes].map((node) =>
      keepDoing(async () => {
        const { status, data } = await addPlan(node.root);
        statuses.add(status);
        if (status === 201) plans.push(data.id);
      }, 20),
    );
    const revoker = keepDoing(async () => {
      const { data } = await root.post("/v1/api-keys", { name: "brief", scopes: ["*:*"] });
      if (!data) return;
      const key = { apiKey: data.api_key, apiSecret: data.api_secret };
      await Promise.all(nodes.map((node) => node.tryKey(key)));
      if ((await root.post(`/v1/api-keys/${data.id}/revoke`)).status === 200) revoked.push(key);
    }, 20);
    async function tryRevoked(keys) {
      for (const key of keys)
        for (const node of nodes) if ((await node.tryKey(key)) === "ok") revived.push(key);
    }
    const intruder = keepDoing(() => tryRevoked(revoked.slice(-2)), 20);
    await expect.poll(() => revoked.length > 3 && plans.length > 30, PATIENTLY).toBe(true);

    await primary.signal(signal);
    const failedAt = performance.now();
    await standby.sql("select pg_promote()");
    for (const node of nodes) await expect.poll(() => statusOf(addPlan(node.root)), PATIENTLY).toBe(201);
    expect(performance.now() - failedAt).toBeLessThan(10_000);

    const before = plans.length;
    await expect.poll(() => plans.length, PATIENTLY).toBeGreaterThan(before + 10);
    await Promise.all([...writers, revoker, intruder].map((stop) => stop()));
    await tryRevoked(revoked);
    const kept = new Set((await standby.sql("select id from plans")).map(({ id }) => id));
    expect({ lost: plans.filter((id) => !kept.has(id)), revived, statuses }).toEqual({
      lost: [],
      revived: [],
      statuses: new Set([201, 503]),
    });

    // The other connections have moved too: the homes' locks, the node lock, the leases, and a command's.
    for (const node of nodes) expect((await writeFile(node)).status).toBeLessThan(300);
    const rowsOf = async (from) => (await standby.sql(`select from ${from}`)).length;
    await expect
      .poll(
        () => rowsOf("pg_locks where locktype = 'advisory' and classid = hashtext('panelgate node')::oid"),
        PATIENTLY,
      )
      .toBe(count);
    await expect
      .poll(() => rowsOf("nodes where leased_until > now()"), PATIENTLY)
      .toBe(count > 1 ? count : 0);
    const backup = ["backup-installation", join(dataDir, "../backup.tar.gz"), "--data-dir", dataDir];
    expect(await panelgate(backup, env).ended).toMatchObject({ code: 0 });

    // The old primary comes back unfenced, and knows nothing of this revocation.
    expect(await statusOf(root.post(`/v1/api-keys/${late.id}/revoke`))).toBe(200);
    await standby.stop();
    await primary.signal("SIGCONT");
    await primary.revive();
    for (const node of nodes) {
      expect(await statusOf(node.as(late).get("/v1/me"))).toBe(503);
      expect(await statusOf(send(node, { path: "/health" }))).toBe(503);
    }
    await standby.revive();
    for (const node of nodes) {
      await expect.poll(() => statusOf(node.as(late).get("/v1/me")), PATIENTLY).toBe(403);
      const { code, stderr } = await node.stop();
      expect(code).toBe(0);
      expect(stderr).not.toContain('"level":"error"');
    }
  },
  180_000,
);

import pg from "pg";
import { expect, test } from "vitest";
import { newInstallation, PATIENTLY, tally, untilRedisIs } from "../../helpers/nodes.js";
import { relayTo } from "../../helpers/redis.js";

/**
 * Each kind of change, and its undoing, made on the nodes in turn. Every node has the key cached before
 * it, and is asked as soon as it has returned. Returns each answer that went by the old terms.
 */
async function trials(nodes, { owner, key: first }, rounds) {
  const stale = [];
  let count = 0;
  const expectEverywhere = async (key, expected) => {
    const answers = await Promise.all(nodes.map((node) => node.tryKey(key)));
    stale.push(
      ...answers.filter((answer) => answer !== expected).map((answer) => `${answer}, not ${expected}`),
    );
  };
  async function change(method, path, body) {
    const reply = await nodes[count++ % nodes.length].root.request(method, path, body);
    expect(reply.status).toBe(200);
    return reply.data;
  }
  for (let round = 0; round < rounds; round++) {
    const old = round === 0 ? first : await nodes[0].root.key({ user_id: owner.id });
    const path = `/v1/api-keys/${old.id}`;
    await expectEverywhere(old, "ok");
    const key = old.withSecret((await change("POST", `${path}/regenerate`)).api_secret);
    await Promise.all([expectEverywhere(old, "INVALID_SIGNATURE"), expectEverywhere(key, "ok")]);
    for (const [method, target, body, expected] of [
      ["PATCH", path, { ip_whitelist: ["192.0.2.1"] }, "IP_NOT_ALLOWED"],
      ["PATCH", path, { ip_whitelist: ["192.0.2.1", "127.0.0.1"] }, "ok"],
      ["POST", `/v1/accounts/${owner.id}/suspend`, {}, "ACCOUNT_SUSPENDED"],
      ["POST", `/v1/accounts/${owner.id}/unsuspend`, {}, "ok"],
      ["PATCH", path, { require_nonce: true }, "NONCE_REQUIRED"],
      ["PATCH", path, { require_nonce: false }, "ok"],
      ["POST", `${path}/revoke`, {}, "KEY_REVOKED"],
      ["DELETE", path, undefined, "INVALID_API_KEY"],
    ]) {
      await change(method, target, body);
      await expectEverywhere(key, expected);
    }
  }
  return { stale, count };
}

async function newTenant(node) {
  const key = await node.root.tenant();
  return { key, owner: key.owner };
}

const NONE_STALE = { stale: [], count: 9 };

test("0 in 1,000 changes leave a process on the old terms", { timeout: 300_000 }, async () => {
  const site = await newInstallation();
  const nodes = await Promise.all([site.spawn(), site.spawn()]);
  // Several at once, so that caches are being filled while changes commit.
  const results = await Promise.all(
    [1, 2, 3, 4].map(async () => trials(nodes, await newTenant(nodes[0]), 28)),
  );
  expect(results).toEqual(Array(4).fill({ stale: [], count: 252 }));
});

test("nor does any fault of Redis, or its return with no data or with old data", async () => {
  const site = await newInstallation();
  const { redis } = site;
  const relay = await relayTo(redis.url);
  const nodes = [await site.start({ skew: 5000 }), await site.start({ redisUrl: relay.url, skew: -5000 })];
  const faults = {
    partition: [relay.cut, relay.mend],
    hang: [redis.hang, redis.wake],
    empty: [redis.kill, redis.start],
    snapshot: [() => redis.cli("save").then(redis.kill), redis.start],
  };
  for (const [name, [begin, end]] of Object.entries(faults)) {
    const [tenant, revoked] = [await newTenant(nodes[0]), await nodes[0].root.key()];
    for (const node of nodes)
      for (const key of [tenant.key, revoked]) expect(await node.tryKey(key)).toBe("ok");
    await begin();
    expect(await trials(nodes, tenant, 1), name).toEqual(NONE_STALE);
    await nodes[0].root.post(`/v1/api-keys/${revoked.id}/revoke`);
    await end();
    await untilRedisIs("ok", ...nodes);
    for (const node of nodes) expect(await node.tryKey(revoked), name).toBe("KEY_REVOKED");
  }
});

test("a node that hears nothing from PostgreSQL is waited out, and then admits nobody", async () => {
  const site = await newInstallation();
  const relay = await relayTo(site.databaseUrl);
  const [a, deaf] = [await site.start(), await site.start({ databaseUrl: relay.url })];

  async function refusesAfter(revoke) {
    const key = await a.root.key();
    expect(await deaf.tryKey(key)).toBe("ok");
    relay.cut();
    await revoke(key);
    const answer = deaf.tryKey(key);
    // A cached key would be admitted in the time of these calls.
    for (let call = 0; call < 10; call++) await a.health();
    relay.mend();
    expect(await answer).toMatch(/^(UNAVAILABLE|KEY_REVOKED)$/);
    await expect.poll(() => deaf.tryKey(key), PATIENTLY).toBe("KEY_REVOKED");
    await expect
      .poll(() => site.sql("select from nodes where leased_until > now()"), PATIENTLY)
      .toHaveLength(2);
  }
  const revoke = async ({ id }) => expect((await a.root.post(`/v1/api-keys/${id}/revoke`)).status).toBe(200);
  await refusesAfter(revoke);
  // What a node leaves when it dies just after its commit. The caller's repeat finds nothing to change.
  await refusesAfter(async (key) => {
    await site.sql("update api_keys set revoked_at = now() where id = $1", [key.id]);
    await revoke(key);
  });
});

test("a process that was frozen through a revoke refuses when it wakes, and a killed one holds nobody up", async () => {
  const site = await newInstallation();
  const [a, b] = await Promise.all([site.start(), site.spawn()]);
  const [key, other] = [await a.root.key(), await a.root.key()];
  expect([await b.tryKey(key), await a.tryKey(other)]).toEqual(["ok", "ok"]);
  b.child.kill("SIGSTOP");
  await a.root.post(`/v1/api-keys/${key.id}/revoke`);
  const answer = b.tryKey(key);
  await a.health();
  b.child.kill("SIGCONT");
  expect(await answer).toBe("KEY_REVOKED");

  await b.stop("SIGKILL");
  expect((await a.root.delete(`/v1/api-keys/${other.id}`)).status).toBe(200);
  expect(await a.tryKey(other)).toBe("INVALID_API_KEY");
});

test("a change of more keys than the list of changes holds reaches them all", async () => {
  const site = await newInstallation();
  const node = await site.start();
  const keys = await Promise.all(Array.from({ length: 70 }, () => node.root.key({ name: "many" })));
  const answers = async () => tally(await Promise.all(keys.map((key) => node.tryKey(key))));
  expect(await answers()).toEqual({ ok: 70 });
  await site.sql("update api_keys set revoked_at = now() where name = 'many'");
  await expect.poll(answers, PATIENTLY).toEqual({ KEY_REVOKED: 70 });
});

test("wrong signatures cost PostgreSQL nothing, and every term of a key counts as a change", async () => {
  const site = await newInstallation();
  const node = await site.start();
  const key = await node.root.key();
  expect(await node.tryKey(key)).toBe("ok");
  const blocker = new pg.Client(site.databaseUrl);
  await blocker.connect();
  await blocker.query("begin; lock table accounts");
  const answers = await Promise.all(Array.from({ length: 50 }, () => node.tryKey(key.withSecret("made up"))));
  await blocker.end();
  expect(tally(answers)).toEqual({ INVALID_SIGNATURE: 50 });

  const unwatched = await site.sql(`
    select attname from pg_attribute join pg_trigger on tgrelid = attrelid and tgname = 'count_change'
    where attrelid = 'api_keys'::regclass and attnum > 0 and attnum <> all(tgattr) order by 1`);
  expect(unwatched.map(({ attname }) => attname)).toEqual([
    "created_at",
    "last_used_at",
    "last_used_ip",
    "request_count",
  ]);
});

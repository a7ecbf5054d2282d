import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { createClient } from "../../../src/client/index.js";
import { signedIn, visitor } from "../../helpers/console.js";
import { admitted, captured, newInstallation, PATIENTLY, tally, untilRedisIs } from "../../helpers/nodes.js";
import { relayTo } from "../../helpers/redis.js";
import { newNonce } from "../../helpers/wire.js";

const atOnce = async (count, call) =>
  tally(await Promise.all(Array.from({ length: count }, (_, n) => call(n))));

test.each([
  ["processes", (site) => [site.spawn(), site.spawn(), site.spawn()]],
  ["nodes whose clocks differ", (site) => [0, 40_000, -40_000].map((skew) => site.start({ skew }))],
])("over three %s, 500 calls at once admit exactly 300, and a nonce passes once", async (_, start) => {
  const nodes = await Promise.all(start(await newInstallation()));
  const key = await nodes[0].root.key({ rate_limit_tier: "professional" });
  const outcomes = await atOnce(500, async (n) => {
    const { status, body } = await nodes[n % 3].as(key).get("/v1/me");
    return status === 200 ? "ok" : /allows (.*);/.exec(body.details)[1];
  });
  expect(outcomes).toEqual({ ok: 300, "300 requests a minute": 200 });

  for (const tier of ["business", "enterprise"]) {
    const signer = await nodes[1].root.key({ rate_limit_tier: tier });
    for (const request of [
      captured(signer, "GET", "/v1/me"),
      captured(signer, "POST", "/v1/plans", `{"name":"${tier}"}`),
    ])
      expect(await atOnce(30, (n) => request(nodes[n % 3]))).toEqual({ ok: 1, NONCE_REUSED: 29 });
  }
});

test("one node takes 500 calls on one connection, though they wait for Redis", async () => {
  const site = await newInstallation();
  const node = await site.start();
  const key = await node.root.key({ rate_limit_tier: "professional" });
  const client = createClient({ url: node.url, ...key, protocol: "grpc", retries: 0 });
  onTestFinished(() => client.close());
  const outcome = () =>
    client.key.getCurrentKey({}).then(
      () => "ok",
      (error) => /allows (.*);/.exec(error.message)[1],
    );
  expect(await atOnce(500, outcome)).toEqual({ ok: 300, "300 requests a minute": 200 });
});

test("checks keep their order, refusals are free, and a call takes one trip at most", async () => {
  const site = await newInstallation();
  const relay = await relayTo(site.redis.url);
  const [a, b] = [await site.start({ redisUrl: relay.url }), await site.start()];
  const trips = async (calls) => {
    relay.sent = "";
    await calls();
    return relay.sent.split("local function answer").length - 1;
  };
  const key = await a.root.key({ rate_limit_tier: "starter", ip_whitelist: ["127.0.0.2"] });
  const allowed = { localAddress: "127.0.0.2" };

  const fromElsewhere = captured(key, "GET", "/v1/me");
  expect(await fromElsewhere(b)).toBe("IP_NOT_ALLOWED");
  expect(await trips(async () => expect(await fromElsewhere(a)).toBe("NONCE_REUSED"))).toBe(1);
  expect((await key.get("/v1/me")).headers["x-ratelimit-remaining-minute"]).toBe("60");

  const nonce = newNonce();
  expect(await trips(() => key.withSecret("wrong").get("/v1/me", { nonce, ...allowed }))).toBe(0);
  expect(await b.tryKey(key, { nonce, ...allowed })).toBe("ok");
  expect(
    await trips(async () => expect(await a.tryKey(key, { nonce, ...allowed })).toBe("NONCE_REUSED")),
  ).toBe(1);
  const askForUsage = async () => {
    const { data } = await key.get("/v1/rate-limit", { nonce: newNonce(), ...allowed });
    expect(data).toMatchObject({ minute: { used: 2, remaining: 58 }, hour: { used: 2, remaining: 998 } });
  };
  expect(await trips(askForUsage)).toBe(1);
  expect(await trips(() => key.post("/v1/plans", { name: "p" }, { nonce: newNonce(), ...allowed }))).toBe(1);
  expect(await trips(() => a.root.get("/v1/me"))).toBe(0);
});

test("the burst is per node, and its refusals are free", async () => {
  const site = await newInstallation();
  const [a, b] = [await site.start(), await site.start()];
  const key = await a.root.key({ rate_limit_tier: "starter" });
  const blocker = new pg.Client(site.databaseUrl);
  await blocker.connect();
  await blocker.query("begin; lock table domains");
  const statuses = [];
  const calls = Array.from({ length: 15 }, async () => statuses.push((await key.get("/v1/domains")).status));
  await expect.poll(() => statuses, PATIENTLY).toEqual(Array(5).fill(429));
  expect((await b.as(key).get("/v1/rate-limit")).data.minute.used).toBe(11);
  await blocker.end();
  await Promise.all(calls);
  expect(tally(statuses)).toEqual({ 200: 10, 429: 5 });
});

test("limits outlast a restart of the nodes or of Redis, and a change to or from Redis", async () => {
  const site = await newInstallation();
  const alone = await site.start({ redisUrl: "" });
  const key = await alone.root.key({ rate_limit_tier: "starter" });
  const used = async (node) => (await node.as(key).get("/v1/rate-limit")).data.hour.used;
  expect(await admitted([alone], key, 10)).toBe(10);
  await alone.stop();

  const first = await site.start();
  expect(await used(first)).toBe(11);
  await first.stop();
  const [a, b] = [await site.start(), await site.start()];
  expect([await used(a), await used(b)]).toEqual([12, 13]);

  const untilRedisHas = async (count) => {
    const size = async () => site.redis.cli("zcard", await site.redis.cli("keys", `*charges:${key.id}`));
    await expect.poll(size, PATIENTLY).toBe(`${count}`);
    await untilRedisIs("ok", a, b);
  };
  await site.redis.cli("flushall");
  await untilRedisHas(13);
  await site.redis.kill();
  await untilRedisIs("down", a, b);
  expect(await admitted([a], key, 7)).toBe(7);
  await site.redis.start();
  await untilRedisHas(20);
  expect([await used(a), await used(b)]).toEqual([21, 22]);

  await Promise.all([a.stop(), b.stop()]);
  expect(await used(await site.start({ redisUrl: "" }))).toBe(23);
});

test("a console's allowance is shared, and two installations on one Redis share nothing", async () => {
  const site = await newInstallation();
  const [a, b] = [await site.start(), await site.start()];
  const person = await signedIn(a);
  const onB = Object.assign(visitor(b), { cookie: person.cookie });
  const statuses = [];
  for (let call = 0; call < 302; call++)
    statuses.push((await [person, onB][call % 2].call("KeyService/GetScopes")).status);
  expect(tally(statuses)).toEqual({ 200: 300, 429: 2 });

  // A copy, with the same ids for itself and its keys.
  const key = await a.root.key({ rate_limit_tier: "starter" });
  await Promise.all([a.stop(), b.stop()]);
  const name = new URL(site.databaseUrl).pathname.slice(1);
  await site.sql(`create database ${name}_copy template ${name}`);
  const [original, copy] = [
    await site.start(),
    await site.start({ databaseUrl: site.databaseUrl.replace(name, `${name}_copy`) }),
  ];
  const request = captured(key, "GET", "/v1/me");
  expect([await request(original), await request(copy)]).toEqual(["ok", "ok"]);
  expect([await admitted([original], key, 65), await admitted([copy], key, 65)]).toEqual([59, 59]);
});

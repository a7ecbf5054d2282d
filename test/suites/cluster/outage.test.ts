import { expect, test } from "vitest";
import { unique } from "../../helpers/api.js";
import { admitted, captured, newInstallation, PATIENTLY, untilRedisIs } from "../../helpers/nodes.js";
import { relayTo } from "../../helpers/redis.js";

const newWrite = (key) => captured(key, "POST", "/v1/plans", JSON.stringify({ name: unique("plan") }));

test.each([
  ["down", (redis) => redis.kill(), (redis) => redis.start()],
  ["hung", (redis) => redis.hang(), (redis) => redis.wake()],
  [
    "full",
    (redis) => redis.cli("config", "set", "maxmemory", "1"),
    (redis) => redis.cli("config", "set", "maxmemory", "0"),
  ],
])("with Redis %s, each node keeps the limits, says so, and recovers", async (_, begin, end) => {
  const site = await newInstallation();
  const start = () => site.start({ redisTimeoutMs: "1000" });
  const [a, b] = [await start(), await start()];
  const [key, lightKey] = [
    await a.root.key({ rate_limit_tier: "starter" }),
    await a.root.key({ rate_limit_tier: "starter" }),
  ];
  const [before, during] = [newWrite(a.root), newWrite(a.root)];
  expect(await admitted([a], key, 10)).toBe(10);
  expect(await before(a)).toBe("ok");

  await begin(site.redis);
  expect([await admitted([a], key, 55), await admitted([b], key, 65)]).toEqual([50, 60]);
  expect(await a.health()).toMatchObject({ status: "degraded", redis: "down" });
  expect([await before(b), await during(b), await during(a)]).toEqual(["NONCE_REUSED", "ok", "NONCE_REUSED"]);
  const read = captured(a.root, "GET", "/v1/me");
  expect([await read(a), await read(a)]).toEqual(["ok", "NONCE_REUSED"]);
  expect(await admitted([a, b], lightKey, 20)).toBe(20);
  const late = await start();
  expect(await late.health()).toMatchObject({ status: "degraded", redis: "down" });

  await end(site.redis);
  await untilRedisIs("ok", a, b, late);
  expect((await a.health()).status).toBe("ok");
  expect([await before(late), await during(late)]).toEqual(["NONCE_REUSED", "NONCE_REUSED"]);
  expect(await admitted([a, b, late], lightKey, 45)).toBe(40);
});

test("a write that a node took while cut off from Redis is refused by one that is not", async () => {
  const site = await newInstallation();
  const relay = await relayTo(site.redis.url);
  const [a, b] = [await site.start(), await site.start({ redisUrl: relay.url, redisTimeoutMs: "" })];
  relay.cut();
  const [first, second] = [newWrite(a.root), newWrite(a.root)];
  expect([await first(b), await first(a)]).toEqual(["ok", "NONCE_REUSED"]);
  expect([await second(a), await second(b)]).toEqual(["ok", "NONCE_REUSED"]);
  expect([(await a.health()).redis, (await b.health()).redis]).toEqual(["ok", "down"]);

  // Even one that was refused, and so committed nothing.
  const refused = captured(a.root, "POST", "/v1/plans", "{}");
  expect([await refused(b), await refused(a)]).toEqual(["INVALID_FIELD", "NONCE_REUSED"]);
  relay.mend();
  await expect.poll(b.health, PATIENTLY).toMatchObject({ status: "ok" });
});

import { expect, test } from "vitest";
import { unique } from "../../helpers/api.js";
import { admitted, newInstallation, tally, untilRedisIs } from "../../helpers/nodes.js";

const atOnce = async (count, call) =>
  tally((await Promise.all(Array.from({ length: count }, (_, n) => call(n)))).map(({ status }) => status));

test("a reseller's limits are exact over two nodes, follow its plan at once, and outlast Redis's memory", async () => {
  const site = await newInstallation();
  const nodes = [await site.start(), await site.start()];
  const { root } = nodes[0];
  const plan = await root.plan({ max_domains: 4, max_api_keys: 8 });
  const reseller = await root.tenant({ role: "RESELLER", plan_id: plan.id });
  const members = [reseller, await reseller.tenant(), await reseller.tenant()];
  const as = (n) => nodes[n % 2].as(members[n % 3]);
  const addDomain = (n) => as(n).post("/v1/domains", { name: `${unique("d")}.co.uk` });
  const addKey = (n) => as(n).post("/v1/api-keys", { name: "k", preset: "read_only" });
  expect(await Promise.all([atOnce(24, addDomain), atOnce(24, addKey)])).toEqual([
    { 201: 4, 403: 20 },
    { 201: 5, 403: 19 },
  ]);

  // Both nodes have these keys cached.
  await root.patch(`/v1/plans/${plan.id}`, { api_requests_per_minute: 20 });
  expect(await atOnce(60, (n) => as(n).get("/v1/me"))).toEqual({ 200: 20, 429: 40 });

  // Listing keys writes a node's log.
  for (const node of nodes) await node.root.get("/v1/api-keys");
  await site.redis.cli("flushall");
  const restored = async () => String(await site.redis.cli("keys", "*charges:plan:*"));
  await expect.poll(restored, { timeout: 20_000 }).toContain(reseller.owner.id);
  await untilRedisIs("ok", ...nodes);
  await root.patch(`/v1/plans/${plan.id}`, { api_requests_per_minute: 23 });
  expect(await admitted(nodes, members[1], 6)).toBe(3);

  await root.patch(`/v1/accounts/${reseller.owner.id}`, { plan_id: (await root.plan()).id });
  expect(await admitted(nodes, members[1], 2)).toBe(2);
});

test("in Redis, a refusal by a key's window or by its account's charges neither", async () => {
  const site = await newInstallation();
  const node = await site.start();
  const user = await node.root.tenant({
    plan_id: (await node.root.plan({ api_requests_per_minute: 70 })).id,
  });
  const starter = () => node.root.key({ user_id: user.owner.id, rate_limit_tier: "starter" });
  const [first, second] = [await starter(), await starter()];
  expect([await admitted([node], first, 65), await admitted([node], second, 15)]).toEqual([60, 10]);
  expect((await second.get("/v1/me")).headers).toMatchObject({
    "x-ratelimit-remaining-minute": "50",
    "x-ratelimit-remaining-account": "0",
  });
});

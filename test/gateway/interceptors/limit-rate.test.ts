import pg from "pg";
import { expect, test } from "vitest";
import { refused } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const starter = (terms) => server.root.key({ rate_limit_tier: "starter", ...terms });

async function admitted(key, calls) {
  let count = 0;
  for (let call = 0; call < calls; call++) if ((await key.get("/v1/me")).status === 200) count++;
  return count;
}

test("the minute slides, and Retry-After is the first second at which a request passes", async () => {
  const key = await starter();
  const start = server.freeze();
  expect(await admitted(key, 20)).toBe(20);
  server.advance(30_500);
  expect(await admitted(key, 45)).toBe(40);

  const reply = await key.get("/v1/me");
  expect(reply.body).toMatchObject({
    code: "TOO_MANY_REQUESTS",
    reason: "RATE_LIMIT_EXCEEDED",
    retry_after: 30,
  });
  expect(reply.headers).toMatchObject({
    "retry-after": "30",
    "x-ratelimit-limit-minute": "60",
    "x-ratelimit-remaining-minute": "0",
    "x-ratelimit-reset-minute": `${Math.ceil(start / 1000) + 60}`,
    "x-ratelimit-limit-hour": "1000",
    "x-ratelimit-remaining-hour": "940",
    "x-ratelimit-reset-hour": `${Math.ceil(start / 1000) + 3600}`,
  });
  server.advance(29_499);
  expect(await admitted(key, 1)).toBe(0);
  server.advance(1);
  expect(await admitted(key, 25)).toBe(20);
});

test("the hour holds across minutes and across a restart", async () => {
  const key = await starter();
  server.freeze();
  let total = 0;
  for (let minute = 0; minute < 17; minute++) {
    total += await admitted(key, 60);
    if (minute === 8) {
      await server.restart();
      expect(await admitted(key, 1)).toBe(0);
    }
    server.advance(60_000);
  }
  expect(total).toBe(1000);
  expect((await key.get("/v1/me")).body).toMatchObject({
    retry_after: 43 * 60,
    details: expect.stringContaining("an hour"),
  });
});

test("500 calls at once on a cold professional key admit exactly 300", async () => {
  server.advance(Date.now() - server.now());
  const client = server.client(await server.root.key({ rate_limit_tier: "professional" }), {
    protocol: "grpc",
    retries: 0,
  });
  const results = await Promise.allSettled(Array.from({ length: 500 }, () => client.key.getCurrentKey({})));
  expect(results.filter(({ status }) => status === "fulfilled")).toHaveLength(300);
  expect(results.at(-1).reason.metadata.get("retry-after")).toMatch(/^\d+$/);
});

test("refusals up to the limit are free, and a missing scope is charged", async () => {
  const key = await starter({ scopes: ["plans:read"], ip_whitelist: ["127.0.0.1"] });
  const forged = await key.withSecret("wrong").get("/v1/me");
  expect(forged.headers["x-ratelimit-limit-minute"]).toBeUndefined();
  const elsewhere = await key.get("/v1/me", { localAddress: "127.0.0.2" });
  expect([elsewhere.reason, elsewhere.headers["x-ratelimit-remaining-minute"]]).toEqual([
    "IP_NOT_ALLOWED",
    "60",
  ]);
  expect((await key.get("/v1/domains")).headers["x-ratelimit-remaining-minute"]).toBe("59");
  expect((await key.get("/v1/rate-limit")).data).toMatchObject({
    tier: "starter",
    burst: 10,
    minute: { limit: 60, used: 2, remaining: 58 },
    hour: { limit: 1000, used: 2, remaining: 998 },
  });
});

test.each([
  ["professional", 300, 10_000, 50],
  ["business", 1000, 50_000, 100],
])("the %s tier", async (tier, minute, hour, burst) => {
  const { data } = await (await server.root.key({ rate_limit_tier: tier })).get("/v1/rate-limit");
  expect(data).toMatchObject({ minute: { limit: minute }, hour: { limit: hour }, burst });
});

test("enterprise has no windows", async () => {
  const { data, headers } = await server.root.get("/v1/rate-limit");
  expect(data).toEqual({ tier: "enterprise", minute: null, hour: null, account: null, burst: 500 });
  expect(headers["x-ratelimit-limit-minute"]).toBeUndefined();
});

test("burst caps the requests in flight, and its refusals are free", async () => {
  const key = await starter();
  const blocker = new pg.Client(server.databaseUrl);
  await blocker.connect();
  await blocker.query("begin; lock table domains");
  const calls = Array.from({ length: 11 }, () => key.get("/v1/domains"));

  // Only the call that is refused can be answered while the table is locked.
  const first = await Promise.race(calls).finally(() => blocker.end());
  expect(first).toMatchObject({ ...refused(429, "RATE_LIMIT_EXCEEDED"), headers: { "retry-after": "1" } });
  expect((await Promise.all(calls)).filter(({ status }) => status === 200)).toHaveLength(10);
  expect((await key.get("/v1/rate-limit")).data.minute.used).toBe(11);
});

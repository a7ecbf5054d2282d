import { setImmediate as nextTurn } from "node:timers/promises";
import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { openDatabase } from "../../../src/core/db/database.js";
import { MIGRATIONS } from "../../../src/core/db/migrations/index.js";
import { createJobs } from "../../../src/core/jobs/jobs.js";
import { createLifecycle } from "../../../src/support/lifecycle.js";
import { newInstallation, PATIENTLY, untilRedisIs } from "../../helpers/nodes.js";
import { serve } from "../../helpers/process.js";
import { startRedis } from "../../helpers/redis.js";

test("processes that start together migrate once, and make one ROOT, one key and one certificate", async () => {
  const site = await newInstallation();
  const env = { ...site.env, PANELGATE_PLAINTEXT: "false" };
  const nodes = await Promise.all([1, 2, 3].map(() => serve(site.dataDir, [], env)));
  expect(nodes.filter(({ output }) => output.stdout.includes("sk_live_"))).toHaveLength(1);
  for (const node of nodes) expect((await node.root.get("/v1/me")).data.role).toBe("ROOT");
  const tables = ["accounts", "api_keys", "master_keys", "nodes", "panelgate_migrations"];
  expect(
    await site.sql(`select ${tables.map((table) => `(select count(*)::int from ${table}) as ${table}`)}`),
  ).toEqual([
    {
      accounts: 1,
      api_keys: 1,
      master_keys: 1,
      nodes: 3,
      panelgate_migrations: Object.keys(MIGRATIONS).length,
    },
  ]);
  for (const node of nodes) expect(await node.stop()).toMatchObject({ code: 0, stderr: "" });
  expect(await site.sql("select from nodes")).toEqual([]);
});

test("a job and a recurring task run once, on nodes whose clocks differ", async () => {
  const site = await newInstallation();
  await (await site.start()).stop();
  await site.sql(
    "insert into jobs (queue, payload, run_at) select 'count', json_build_object('n', n), now() - interval '1 minute' from generate_series(1, 60) as n",
  );
  const runs = [];
  const logger = pino({ level: "silent" });
  const lifecycle = createLifecycle(logger);
  onTestFinished(lifecycle.stop);
  for (const skew of [-5000, 0, 5000]) {
    const db = openDatabase(site.databaseUrl, logger);
    lifecycle.onStop(() => db.destroy());
    const jobs = createJobs({ db, clock: () => Date.now() + skew, logger, lifecycle });
    jobs.queue("count", { concurrency: 2, run: ({ n }) => nextTurn().then(() => void runs.push(n)) });
    jobs.recur("hourly", 3_600_000, async () => runs.push(0));
    jobs.start();
  }
  await expect.poll(() => site.sql("select from jobs where queue = 'count'"), PATIENTLY).toEqual([]);
  await lifecycle.stop();
  expect(runs.sort((a, b) => a - b)).toEqual(Array.from({ length: 61 }, (_, n) => n));
});

test("a second node is refused unless both have Redis, whichever came first", async () => {
  const site = await newInstallation();
  const refusal = /Another Panelgate server .* PANELGATE_REDIS_URL/;
  const alone = await site.start({ redisUrl: "" });
  await expect(site.start()).rejects.toThrow(refusal);
  await expect(site.start({ redisUrl: "" })).rejects.toThrow(refusal);
  await alone.stop();
  const shared = await site.start();
  await expect(site.spawn({ PANELGATE_REDIS_URL: "" })).rejects.toThrow(
    /^panelgate: Another .* PANELGATE_REDIS_URL.*\n$/,
  );
  expect(await shared.tryKey(shared.root)).toBe("ok");
});

test("a different Redis is refused at the start, or reported once it can be seen", async () => {
  const [site, other] = [await newInstallation(), await startRedis()];
  const a = await site.start();
  for (const redisUrl of [other.url, `${site.redis.url}/1`])
    await expect(site.start({ redisUrl })).rejects.toThrow(/different Redis.*PANELGATE_REDIS_URL/);

  await other.kill();
  const b = await site.start({ redisUrl: other.url });
  await other.start();
  await untilRedisIs("split", a, b);
  expect((await a.health()).status).toBe("degraded");
  for (const { errors } of [a, b]) {
    await expect.poll(() => errors, PATIENTLY).toEqual([expect.stringContaining("PANELGATE_REDIS_URL")]);
    errors.pop();
  }
  await b.stop();
  await untilRedisIs("ok", a);
});

test("a Redis that will never let the node in stops the start, without showing the password", async () => {
  const redis = await startRedis(["--requirepass", "p@ss"]);
  const site = await newInstallation({ redis });
  const place = `127.0.0.1:${redis.port}`;
  for (const redisUrl of [
    `redis://${place}`,
    `redis://:hunter2@${place}`,
    `redis://:p%40ss@${place}/99`,
    `redis://:hunter2/@${place}`,
    place,
  ]) {
    const { message } = await site.start({ redisUrl }).catch((error) => error);
    expect(message, redisUrl).toContain("PANELGATE_REDIS_URL");
    expect(message).not.toContain("hunter2");
  }
  const node = await site.start({ redisUrl: `valkey://:p%40ss@${place}/3` });
  expect(await node.health()).toMatchObject({ status: "ok", redis: "ok" });
  await expect(site.start({ redisUrl: "", workers: "2" })).rejects.toThrow(/--workers.*PANELGATE_REDIS_URL/);
});

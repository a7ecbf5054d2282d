import { Agent } from "node:http";
import { pino } from "pino";
import { expect, onTestFinished } from "vitest";
import { startServer } from "../../src/app/server.js";
import { readSettings } from "../../src/app/settings.js";
import { apiFor } from "./api.js";
import { createDatabase, query } from "./database.js";
import { credentialsIn, scratchDataDir, serve } from "./process.js";
import { startRedis } from "./redis.js";
import { newNonce, send } from "./wire.js";

export const PATIENTLY = { timeout: 30_000, interval: 150 };

/** Gives a running node the calls that tests make of it. */
export function asNode(running, dataDir) {
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const target = { url: running.url.replace("localhost", "127.0.0.1"), agent, now: Date.now };
  const { PANELGATE_API_KEY: apiKey, PANELGATE_API_SECRET: apiSecret } = credentialsIn(dataDir);
  const as = (key) => apiFor(target, key);
  return {
    ...running,
    ...target,
    as,
    root: as({ apiKey, apiSecret }),
    /** "ok", or why the key is refused. */
    tryKey: async (key, options) => (await as(key).get("/v1/me", options)).reason ?? "ok",
    health: async () => (await send(target, { path: "/health" })).body,
  };
}

/** A database, a data folder and a Redis for one test, and two ways to start a node on them. */
export async function newInstallation(shared = {}) {
  const [dataDir, databaseUrl] = [scratchDataDir(), await createDatabase()];
  const redis = shared.redis ?? (await startRedis());
  // A busy machine must not be taken for an outage, except where the timeout itself is tested.
  const env = {
    PANELGATE_DATABASE_URL: databaseUrl,
    PANELGATE_REDIS_URL: redis.url,
    PANELGATE_REDIS_TIMEOUT_MS: "10000",
    PANELGATE_PLAINTEXT: "true",
  };
  return {
    dataDir,
    databaseUrl,
    redis,
    env,
    sql: (text, values) => query(databaseUrl, text, values),

    /** As `panelgate serve`. */
    spawn: async (moreEnv = {}) => asNode(await serve(dataDir, [], { ...env, ...moreEnv }), dataDir),

    /** In this process, where its clock can be off by `skew` ms. An error in its log fails the test. */
    async start({ skew = 0, ...flags } = {}) {
      const errors = [];
      const running = await startServer(readSettings({ dataDir, port: "0", ...flags }, env), {
        clock: () => Date.now() + skew,
        logger: pino({ level: "error" }, { write: (line) => errors.push(line) }),
      });
      onTestFinished(async () => {
        await running.stop();
        expect(errors).toEqual([]);
      });
      return { ...asNode(running, dataDir), errors };
    },
  };
}

export async function untilRedisIs(state, ...nodes) {
  for (const node of nodes) await expect.poll(async () => (await node.health()).redis, PATIENTLY).toBe(state);
}

/** How often each value occurs. */
export function tally(values) {
  const counts = {};
  for (const value of values) counts[value] = (counts[value] ?? 0) + 1;
  return counts;
}

/** Calls one after another, over the nodes in turn, and returns how many were admitted. */
export async function admitted(nodes, key, calls) {
  let count = 0;
  for (let call = 0; call < calls; call++)
    if ((await nodes[call % nodes.length].tryKey(key)) === "ok") count++;
  return count;
}

/** One strictly signed request, which can be sent to any node any number of times. */
export function captured(key, method, path, body) {
  const headers = key.sign(method, path, body, { nonce: newNonce() });
  return async (node) => (await send(node, { method, path, body, headers })).reason ?? "ok";
}

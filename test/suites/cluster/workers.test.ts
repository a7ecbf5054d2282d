import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { findPostmaster } from "../../../src/core/db/embedded/cluster.js";
import { query } from "../../helpers/database.js";
import { asNode, newInstallation, PATIENTLY, tally } from "../../helpers/nodes.js";
import { reservePort } from "../../helpers/ports.js";
import { panelgate, scratchDataDir, serve } from "../../helpers/process.js";
import { startRedis } from "../../helpers/redis.js";
import { open, send } from "../../helpers/wire.js";

function commandOf(pid) {
  try {
    return readFileSync(`/proc/${pid}/cmdline`, "utf8");
  } catch {
    return "";
  }
}

const isWorker = (pid) => commandOf(pid).includes("main.js");
const workersOf = ({ child: { pid } }) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8")
    .split(" ")
    .filter(Boolean)
    .map(Number)
    .filter(isWorker);

/** Begins a write, and returns the function that ends it. */
async function beginWrite(node, name) {
  const body = JSON.stringify({ name });
  const headers = { ...node.root.sign("POST", "/v1/plans", body), expect: "100-continue" };
  const { request, response } = open({ url: node.url }, { method: "POST", path: "/v1/plans", headers });
  await once(request, "continue");
  return async () => request.end(body) && (await response).status;
}

test("workers share the embedded database and the limits, are replaced, and drain on SIGTERM", async () => {
  const [dataDir, redis] = [scratchDataDir(), await startRedis()];
  const flags = ["--workers", "2", "--plaintext", "--redis-url", redis.url, "--redis-timeout-ms", "10000"];
  const [acmePort, metricsPort] = [await reservePort(), await reservePort()];
  const acme = [
    "--acme-port",
    `${acmePort}`,
    "--acme-directory",
    `https://127.0.0.1:${await reservePort()}/`,
  ];
  const node = asNode(await serve(dataDir, [...flags, ...acme, "--metrics-port", `${metricsPort}`]), dataDir);
  const key = await node.root.key({ rate_limit_tier: "professional" });
  const answers = await Promise.all(Array.from({ length: 500 }, () => node.tryKey(key)));
  expect(tally(answers)).toEqual({ ok: 300, RATE_LIMIT_EXCEEDED: 200 });

  // It rewrites every key, which each worker must follow.
  expect((await panelgate(["rotate-master-key", "--data-dir", dataDir]).ended).code).toBe(0);
  expect(tally(await Promise.all(Array.from({ length: 20 }, () => node.tryKey(node.root))))).toEqual({
    ok: 20,
  });

  const first = workersOf(node);
  expect(first).toHaveLength(2);
  for (const pid of first) process.kill(pid, "SIGKILL");
  await expect.poll(() => workersOf(node).filter((pid) => !first.includes(pid)), PATIENTLY).toHaveLength(2);
  await expect.poll(() => node.tryKey(node.root), PATIENTLY).toBe("ok");
  const responder = { url: `http://127.0.0.1:${acmePort}` };
  expect((await send(responder, { path: "/" })).status).toBe(404);
  const scrape = () => send({ url: `http://127.0.0.1:${metricsPort}` }, { path: "/metrics" });
  await expect.poll(scrape, PATIENTLY).toMatchObject({ status: 200 });

  const [workers, endWrite] = [workersOf(node), await beginWrite(node, "drained")];
  node.child.kill("SIGTERM");
  await expect.poll(() => workersOf(node), PATIENTLY).toHaveLength(1);
  expect(await endWrite()).toBe(201);
  const { code, stdout, stderr } = await node.ended;
  expect([code, stdout.match(/is ready at|The first key/g)]).toEqual([0, ["is ready at", "The first key"]]);
  expect(
    stderr
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).msg),
  ).toEqual(["Received a new master key", "A worker died, and is replaced"].flatMap((line) => [line, line]));
  expect([workers.filter(isWorker), await findPostmaster(join(dataDir, "postgres"))]).toEqual([
    [],
    undefined,
  ]);
});

test("workers drain and end when their primary is killed", async () => {
  const site = await newInstallation();
  const node = await site.spawn({ PANELGATE_WORKERS: "2" });
  const [workers, endWrite] = [workersOf(node), await beginWrite(node, "orphaned")];
  expect(await site.sql("select from nodes")).toHaveLength(2);
  node.child.kill("SIGKILL");
  await expect.poll(() => workers.filter(isWorker), PATIENTLY).toHaveLength(1);
  expect(await endWrite()).toBe(201);
  await expect.poll(() => workers.filter(isWorker), PATIENTLY).toEqual([]);
  expect(await query(site.databaseUrl, "select status_code from request_logs")).toEqual([
    { status_code: 201 },
  ]);
});

test("a worker's refusal to start is said once", async () => {
  const site = await newInstallation();
  await site.start({ redisUrl: "" });
  const { ended } = panelgate(
    ["serve", "--data-dir", site.dataDir, "--port", "0", "--workers", "3"],
    site.env,
  );
  expect(await ended).toEqual({
    code: 1,
    stdout: "",
    stderr: expect.stringMatching(/^panelgate: Another .*\n$/),
  });
});

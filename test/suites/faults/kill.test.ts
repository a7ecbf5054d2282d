import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { Agent } from "node:https";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { findPostmaster } from "../../../src/core/db/embedded/cluster.js";
import { startEmbeddedPostgres } from "../../../src/core/db/embedded/embedded-postgres.js";
import { apiFor, unique } from "../../helpers/api.js";
import { query } from "../../helpers/database.js";
import { PATIENTLY } from "../../helpers/faults.js";
import { scratchDataDir, serve } from "../../helpers/process.js";

const KILLS = 20;
const WRITERS = 3;

async function startReceiver() {
  const heard = new Set();
  const receiver = createServer((request, response) =>
    json(request).then(
      ({ data }) => heard.add(data.id) && response.end(),
      () => {},
    ),
  ).listen(0, "127.0.0.1");
  await once(receiver, "listening");
  onTestFinished(() => receiver.close().closeAllConnections());
  return { heard, url: `http://127.0.0.1:${receiver.address().port}/` };
}

/** Writes until the server goes, and adds each acknowledged write to `acknowledged`. */
async function writeUntilGone(server, acknowledged) {
  const api = apiFor({ ...server, agent: new Agent({ keepAlive: true }) }, server.root);
  for (;;) {
    const reply = await api.post("/v1/plans", { name: unique("plan") }).catch(() => undefined);
    if (!reply) return;
    expect(reply.status).toBe(201);
    acknowledged.push({ id: reply.data.id, requestId: reply.headers["x-request-id"], at: performance.now() });
    await sleep(25);
  }
}

function killDatabase({ pid }) {
  process.kill(pid, "SIGSTOP");
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g);
  for (const each of [...children, pid]) process.kill(Number(each), "SIGKILL");
}

test("kill -9 under write load, 20 times, loses no write, audit row or webhook; SIGTERM loses no log either", async () => {
  const dataDir = scratchDataDir();
  const receiver = await startReceiver();
  const start = () => serve(dataDir, ["--webhook-allowed-networks", "127.0.0.1"]);
  const [writes, mustBeLogged] = [[], []];

  for (let round = 0; round <= KILLS; round++) {
    const server = await start();
    if (round === 0)
      await server.root.create("/v1/webhooks", { url: receiver.url, events: ["plan.created"] });
    const acknowledged = [];
    const load = Promise.all(Array.from({ length: WRITERS }, () => writeUntilGone(server, acknowledged)));
    await expect.poll(() => acknowledged.length, { ...PATIENTLY, interval: 5 }).toBeGreaterThan(round % 7);
    // Some rounds outlast the second for which logs may wait.
    await sleep(round % 5 === 0 ? 1500 : round * 10);

    const postmaster = await findPostmaster(join(dataDir, "postgres"));
    const killedAt = performance.now();
    const ended = server.stop(round < KILLS ? "SIGKILL" : "SIGTERM");
    // As systemd does, or the kernel when memory runs out.
    if (round % 5 === 4) killDatabase(postmaster);
    await load;
    expect(await ended).toMatchObject({ code: round < KILLS ? null : 0, stderr: "" });
    writes.push(...acknowledged);
    mustBeLogged.push(...acknowledged.filter(({ at }) => round === KILLS || at < killedAt - 1000));
  }

  await start();
  const { url } = await startEmbeddedPostgres(dataDir);
  const idsIn = async (select) => new Set((await query(url, select)).map(({ id }) => id));
  const plans = await idsIn("select id from plans where name <> 'default'");
  const logged = await idsIn("select request_id as id from request_logs");
  expect(writes.filter(({ id }) => !plans.has(id))).toEqual([]);
  expect(mustBeLogged.filter(({ requestId }) => !logged.has(requestId))).toEqual([]);
  // Also of the writes whose replies were lost: all of a change is there, or none of it.
  expect(await idsIn("select resource_id as id from audit_events where action = 'plan.created'")).toEqual(
    plans,
  );
  await expect.poll(() => receiver.heard.size, { ...PATIENTLY, timeout: 120_000 }).toBe(plans.size);
  expect(receiver.heard).toEqual(plans);
}, 400_000);

import { randomBytes } from "node:crypto";
import { Agent } from "node:https";
import { brotliCompressSync, constants, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { apiFor } from "../../helpers/api.js";
import { createDatabase, query } from "../../helpers/database.js";
import {
  connectTo,
  flood,
  keepDoing,
  PATIENTLY,
  peakMemory,
  rawRequest,
  scrape,
} from "../../helpers/faults.js";
import { reservePort } from "../../helpers/ports.js";
import { scratchDataDir, serve } from "../../helpers/process.js";
import { send } from "../../helpers/wire.js";

const MIB = 1024 * 1024;

/** A server on which a good key reads and writes throughout. */
async function start() {
  const [url, metrics] = [await createDatabase(), await reservePort()];
  const server = await serve(scratchDataDir(), ["--database-url", url, "--metrics-port", `${metrics}`]);
  const good = apiFor({ ...server, agent: new Agent({ keepAlive: true }) }, server.root);
  const victim = await server.root.key();
  let served = 0;
  const stopGood = keepDoing(async () => {
    await good.plan();
    expect((await good.get("/v1/me")).status).toBe(200);
    served++;
  }, 100);
  const forged = (more) => ({ ...victim.withSecret("wrong").sign("GET", "/"), ...more });

  async function finish(mostMemory) {
    await stopGood();
    expect(served).toBeGreaterThan(2);
    expect(peakMemory(server.child.pid)).toBeLessThan(mostMemory);
    await good.get("/v1/api-keys");
    expect(await server.stop()).toMatchObject({ code: 0, stderr: "" });
    return served;
  }
  return { url, metrics, server, victim, forged, finish };
}

test("100,000 made-up keys leave no log, and 20,000 wrong signatures a bounded one", async () => {
  const { url, metrics, server, victim, forged, finish } = await start();
  const headers = forged();
  let count = 0;
  function madeUp() {
    // A stale one is refused before its key is looked up, which its log entry then has to do.
    const timestamp = count++ % 4 ? headers["x-timestamp"] : 1_000_000_000;
    const key = `pk_live_${randomBytes(16).toString("hex")}`;
    return rawRequest("GET", "/v1/me", { ...headers, "x-api-key": key, "x-timestamp": timestamp });
  }
  expect(await flood(server, 100_000, madeUp)).toEqual({ 401: 100_000 });
  const wrong = () => rawRequest("GET", `/v1/${count++}`, forged());
  expect(await flood(server, 20_000, wrong)).toEqual({ 401: 20_000 });

  expect((await victim.get("/v1/me")).status).toBe(200);
  const { data } = await server.root.get(`/v1/api-keys/${victim.id}/logs?status=200`);
  expect(data).toMatchObject([{ path: "/v1/me" }]);
  const samples = await scrape(metrics);
  expect(Object.keys(samples).length).toBeLessThan(300);
  const served = await finish(300);

  const [{ refused, others, counted }] = await query(
    url,
    `select count(*) filter (where status_code = 401)::int as refused, count(*) filter (where status_code <> 401)::int as others,
      (select sum(requests)::int from usage_outcomes where status_code = 401 and span = 86400000) as counted
    from request_logs`,
  );
  expect(refused).toBeGreaterThanOrEqual(1000);
  expect(refused).toBeLessThan(1050);
  expect([others, counted]).toEqual([2 * served + 4, 20_000]);
  expect(samples.panelgate_request_logs_summarised_total).toBe(20_000 - refused);
}, 300_000);

test("a gigabyte of bodies that never end is held in bounded memory", async () => {
  const { metrics, server, forged, finish } = await start();
  const head = rawRequest("POST", "/v1/plans", forged({ "content-length": MIB }));
  const almostAll = Buffer.alloc(MIB - 1, " ");
  const sockets = [];
  const replies = new Set();
  async function sendAlmostAll() {
    const socket = await connectTo(server);
    sockets.push(socket.once("data", (reply) => replies.add(`${reply}`.slice(9, 12))));
    socket.write(head);
    await new Promise((resolve) => socket.write(almostAll, resolve));
  }
  for (let round = 0; round < 50; round++) await Promise.all(Array.from({ length: 20 }, sendAlmostAll));
  const held = async () => (await scrape(metrics)).panelgate_unverified_body_bytes / MIB;
  expect(await held()).toBeLessThanOrEqual(256);
  expect(replies).toContain("503");
  for (const socket of sockets) socket.destroy();
  await expect.poll(held, PATIENTLY).toBe(0);
  await finish(650);
}, 300_000);

test("compression bombs that arrive together are refused in bounded memory", async () => {
  const { server, forged, finish } = await start();
  const zeros = Buffer.alloc(64 * MIB);
  const params = { [constants.BROTLI_PARAM_QUALITY]: 2, [constants.BROTLI_PARAM_LGWIN]: 24 };
  const bombs = Object.entries({ gzip: gzipSync(zeros), br: brotliCompressSync(zeros, { params }) });
  const replies = await Promise.all(
    Array.from({ length: 400 }, (_, index) => {
      const [encoding, body] = bombs[index % 2];
      return send(server, {
        method: "POST",
        path: "/v1/plans",
        headers: forged({ "content-encoding": encoding }),
        body,
      });
    }),
  );
  expect(new Set(replies.map(({ reason }) => reason))).toEqual(new Set(["PAYLOAD_TOO_LARGE"]));
  await finish(450);
}, 300_000);

import { randomUUID } from "node:crypto";
import { expect, test } from "vitest";
import { scrape } from "../helpers/faults.js";
import { reservePort } from "../helpers/ports.js";
import { useServer } from "../helpers/server.js";
import { send } from "../helpers/wire.js";

const port = await reservePort();
const server = useServer({ flags: { metricsPort: `${port}` } });
const requests = (route, status, reason) =>
  `panelgate_requests_total{route="${route}",status="${status}",reason="${reason}"}`;

test("requests are counted by template and outcome, on every protocol, whatever a caller sends", async () => {
  for (let call = 0; call < 3; call++) {
    await server.root.get(`/v1/domains/${randomUUID()}`);
    await send(server, { path: `/${randomUUID()}` });
  }
  await server.root.get("/v1/me");
  await server.root.post(
    "/panelgate.v1.KeyService/GetCurrentKey",
    {},
    { headers: { "content-type": "application/json" } },
  );
  await server.root.get("/v1/me", { headers: { "x-api-key": `pk_live_${"a".repeat(32)}` } });

  const samples = await scrape(port);
  expect(Object.entries(samples).filter(([name]) => name.startsWith("panelgate_requests_total"))).toEqual([
    [requests("GET /v1/domains/{id}", 404, "NOT_FOUND"), 3],
    [requests("unknown", 404, "ROUTE_NOT_FOUND"), 3],
    [requests("GET /v1/me", 200, "OK"), 2],
    [requests("GET /v1/me", 401, "INVALID_API_KEY"), 1],
  ]);
  const duration = (part) =>
    Object.entries(samples).flatMap(([name, value]) =>
      name.startsWith(`panelgate_request_duration_seconds_${part}`) && name.includes('"GET /v1/me"')
        ? [value]
        : [],
    );
  expect(duration("bucket")).toEqual(duration("bucket").toSorted());
  expect([duration("bucket").length, duration("bucket").at(-1), duration("count")]).toEqual([13, 3, [3]]);
  expect(duration("sum")[0]).toBeGreaterThan(0);
  expect(samples).toMatchObject({ panelgate_requests_in_flight: 0, panelgate_unverified_body_bytes: 0 });
});

test("the backlog of jobs, the pool and the process are measured", async () => {
  const now = server.freeze();
  const add = "insert into jobs (queue, payload, run_at) values ('unserved', '{}', $1)";
  for (const offset of [-90_000, -1000, 60_000]) await server.sql(add, [new Date(now + offset)]);
  const samples = await scrape(port);
  expect(samples).toMatchObject({
    'panelgate_jobs{queue="unserved",state="due"}': 2,
    'panelgate_jobs{queue="unserved",state="scheduled"}': 1,
    'panelgate_job_delay_seconds{queue="unserved"}': 90,
    panelgate_database_up: 1,
    panelgate_request_logs_dropped_total: 0,
  });
  expect(samples['panelgate_database_connections{state="idle"}']).toBeGreaterThan(0);
  expect(samples.process_resident_memory_bytes).toBeGreaterThan(10e6);
});

test("the port serves nothing else, is named when it is taken, and is closed when the setting is off", async () => {
  expect((await fetch(`http://127.0.0.1:${port}/v1/me`)).status).toBe(404);
  await server.stop();
  await expect(server.start({ port: `${port}` })).rejects.toThrow(/in use.*--metrics-port/);
  await server.start({ metricsPort: "0" });
  await expect(scrape(port)).rejects.toThrow();
});

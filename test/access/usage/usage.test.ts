import { describe, expect, test, vi } from "vitest";
import { invalid } from "../../helpers/api.js";
import { dump } from "../../helpers/database.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const iso = (time) => new Date(time).toISOString();
const logsOf = async (key, query = "") => (await server.root.get(`/v1/api-keys/${key.id}/logs${query}`)).body;

describe("request logs", () => {
  test("hold every request of the key, refusals too, newest first", async () => {
    const key = await server.root.key({ scopes: ["domains:*"] });
    const first = await key.get("/v1/domains?limit=1");
    await key.get("/v1/plans");
    await key.withSecret("wrong").get("/v1/me");
    await key.get("/v1/me", { headers: { "x-timestamp": "1000000000" } });
    await key.get("/v1/nowhere");
    await server.client(key, { protocol: "grpc" }).domain.createDomain({ name: "logged.com" });

    const { data, total } = await logsOf(key);
    expect(
      data.map(
        ({ protocol, method, path, status_code, reason }) =>
          `${protocol} ${method} ${path} ${status_code} ${reason}`,
      ),
    ).toEqual([
      "grpc POST /panelgate.v1.DomainService/CreateDomain 201 ",
      "rest GET /v1/nowhere 404 ROUTE_NOT_FOUND",
      "rest GET /v1/me 401 TIMESTAMP_EXPIRED",
      "rest GET /v1/me 401 INVALID_SIGNATURE",
      "rest GET /v1/plans 403 INSUFFICIENT_SCOPE",
      "rest GET /v1/domains 200 ",
    ]);
    expect(total).toBe(6);
    expect(data.at(-1)).toMatchObject({ ip: "127.0.0.1", request_id: first.headers["x-request-id"] });
    expect(data.at(-1).response_time_ms).toBeGreaterThan(0);
    expect([
      (await logsOf(key, "?status=401")).total,
      (await logsOf(key, "?status=4XX")).data.length,
    ]).toEqual([2, 4]);
    const used = { request_count: 4, last_used_ip: "127.0.0.1", last_used_at: data[0].created_at };
    expect((await server.root.get(`/v1/api-keys/${key.id}`)).data).toMatchObject(used);
    expect((await key.get("/v1/me")).data).toMatchObject(used);
  });

  test("are always paged, in order, even within one millisecond", async () => {
    const key = await server.root.key();
    server.freeze();
    const ids = [];
    for (let count = 0; count < 130; count++) ids.unshift((await key.get("/v1/me")).headers["x-request-id"]);
    const first = await logsOf(key);
    const second = await logsOf(key, `?cursor=${first.next_cursor}`);
    expect([first.data.length, first.total, second.next_cursor]).toEqual([100, 130, null]);
    expect([...first.data, ...second.data].map(({ request_id }) => request_id)).toEqual(ids);
  });

  test("hold no credential, wherever it was put", async () => {
    const key = await server.root.key();
    const signature = key.sign("GET", "/v1/me")["x-signature"];
    await key.get(`/v1/domains/${key.apiSecret}/${signature}/${key.apiKey}?password=hunter2hunter2`);
    await key.get("/v1/me", { headers: { "x-signature": key.apiSecret } });
    expect((await logsOf(key)).data[1].path).toBe("/v1/domains/[masked]/[masked]/[masked]");
    const everything = (await dump(server.databaseUrl)) + server.log.join();
    for (const text of [key.apiSecret, key.apiKey, signature, "hunter2"])
      expect(everything).not.toContain(text);
  });

  test("go with their key, and made-up keys leave none", async () => {
    const key = await server.root.key();
    await key.get("/v1/me");
    await logsOf(key);
    await key.delete(`/v1/api-keys/${key.id}`);
    await key.get("/v1/me");
    await server.root.get("/v1/api-keys");
    expect(
      await server.sql("select from request_logs where key_id not in (select id from api_keys)"),
    ).toEqual([]);
  });
});

test("the audit log says who changed what, and outlives the key", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  const key = await reseller.key();
  const domain = await key.domain();
  const update = await key.patch(`/v1/domains/${domain.id}`, { php_version: "7.4" });
  await key.patch(`/v1/domains/${domain.id}`, { php_version: "7.4" });
  await key.post("/v1/domains", { name: domain.domain });
  await key.delete(`/v1/domains/${domain.id}`);
  await reseller.delete(`/v1/api-keys/${key.id}`);

  const { data, total } = (await reseller.get(`/v1/audit-log?actor_key_id=${key.id}`)).body;
  expect([total, data.map(({ action }) => action)]).toEqual([
    3,
    ["domain.deleted", "domain.updated", "domain.created"],
  ]);
  expect(data[1]).toMatchObject({
    resource_id: domain.id,
    resource_name: domain.domain,
    changes: { php_version: { from: "8.3", to: "7.4" } },
    actor_username: reseller.owner.username,
    request_id: update.headers["x-request-id"],
    ip: "127.0.0.1",
  });
  for (const outsider of [await server.root.tenant(), await server.root.key({ environment: "test" })]) {
    expect((await outsider.get(`/v1/audit-log?resource_id=${domain.id}`)).data).toEqual([]);
  }
});

test("a change that cannot be audited does not happen", async () => {
  await server.sql(
    "alter table audit_events add constraint no_plans check (resource_type <> 'plan') not valid",
  );
  expect((await server.root.post("/v1/plans", { name: "unaudited" })).status).toBe(500);
  await server.sql("alter table audit_events drop constraint no_plans");
  expect(server.takeErrors()).toHaveLength(1);
  expect(await server.sql("select from plans where name = 'unaudited'")).toEqual([]);
});

describe("analytics", () => {
  test("sums up by key and route template", async () => {
    const user = await server.root.tenant();
    const key = await user.key({ scopes: ["domains:*"] });
    const { id } = await key.domain();
    for (const path of [`/v1/domains/${id}`, `/v1/domains/${id}`, `/v1/domains/${key.id}`, "/v1/plans"])
      await key.get(path);

    const { data } = await user.get(`/v1/analytics?key_id=${key.id}`);
    expect(data).toMatchObject({ total_requests: 5, success_rate: 60, active_keys: 1 });
    expect(data.top_endpoints[0]).toMatchObject({ method: "GET", path: "/v1/domains/{id}", requests: 3 });
    expect(data.errors).toEqual([
      { status_code: 403, reason: "INSUFFICIENT_SCOPE", requests: 1 },
      { status_code: 404, reason: "NOT_FOUND", requests: 1 },
    ]);
    const times = (await logsOf(key)).data.map((log) => log.response_time_ms).sort((a, b) => a - b);
    expect(data.average_response_ms).toBeCloseTo(times.reduce((sum, time) => sum + time) / 5, 2);
    expect(Math.abs(data.p50_response_ms / times[2] - 1)).toBeLessThan(0.06);
    expect(Math.abs(data.p99_response_ms / times[4] - 1)).toBeLessThan(0.06);
    expect((await user.get("/v1/analytics")).data).toMatchObject({ total_requests: 7, active_keys: 2 });
  });

  test("is exact for any period, as are the logs' totals", async () => {
    const key = await server.root.key();
    server.freeze();
    const times = [];
    for (const pause of [1, 999, 31_000, MINUTE, 7 * MINUTE, HOUR, 5 * HOUR, DAY, 17, 2 * DAY, 9 * DAY, 1]) {
      server.advance(pause);
      times.push(server.now());
      await key.get("/v1/me");
    }
    for (const [first, last] of [
      [0, 11],
      [1, 2],
      [2, 6],
      [3, 9],
      [5, 5],
      [8, 11],
    ]) {
      const query = `from=${iso(times[first])}&to=${iso(times[last])}`;
      const { data } = await server.root.get(`/v1/analytics?key_id=${key.id}&${query}`);
      const inTimeline = data.timeline.reduce((sum, point) => sum + point.requests, 0);
      const logs = await logsOf(key, `?${query}`);
      expect([data.total_requests, inTimeline, logs.total, logs.data.length]).toEqual(
        Array(4).fill(last - first),
      );
    }
    expect(
      (await server.root.get(`/v1/analytics?key_id=${key.id}&from=1970-01-01&to=9999-01-01`)).data
        .total_requests,
    ).toBe(12);
    expect(await server.root.get("/v1/analytics?from=2030-01-02&to=2030-01-01")).toMatchObject(
      invalid("from"),
    );
  });
});

test("retention drops whole days", async () => {
  const key = await server.root.key();
  await key.get("/v1/me");
  server.advance(3 * DAY);
  await key.get("/v1/me");
  await server.restart({ logRetentionDays: "2" });
  await vi.waitFor(async () => expect(await logsOf(key)).toMatchObject({ total: 1, data: [{}] }), 10_000);
  const partitions = await server.sql(
    "select tablename from pg_tables where tablename ~ '^request_logs_\\d+$'",
  );
  expect(partitions).toEqual([
    { tablename: `request_logs_${iso(server.now()).slice(0, 10).replaceAll("-", "")}` },
  ]);
});

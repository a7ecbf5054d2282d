import { expect, test } from "vitest";
import { costOf } from "../../helpers/queries.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const iso = (time) => new Date(time).toISOString();
const logsOf = async (key, query = "") => (await server.root.get(`/v1/api-keys/${key.id}/logs${query}`)).body;

/** A period that holds only what the test does in it. It starts and ends in mid-minute. */
async function during(work) {
  server.freeze();
  server.advance(DAY - (server.now() % MINUTE) + 10_000);
  const from = server.now();
  await work();
  server.advance(1);
  return `from=${iso(from)}&to=${iso(server.now())}`;
}

test("the totals of all keys lose a deleted key's requests, and a test key does not see them", async () => {
  const [kept, deleted] = [await server.root.key(), await server.root.key()];
  const tester = await server.root.key({ environment: "test" });
  const period = await during(async () => {
    for (const pause of [0, MINUTE, 2 * HOUR, 2 * DAY]) {
      server.advance(pause);
      await Promise.all([kept.get("/v1/me"), tester.get("/v1/scopes"), deleted.get("/v1/nowhere")]);
    }
  });
  const analytics = async (caller, more = "") => (await caller.get(`/v1/analytics?${period}${more}`)).data;
  expect(await analytics(server.root)).toMatchObject({ total_requests: 12, errors: [{ requests: 4 }] });
  expect((await analytics(tester)).total_requests).toBe(4);

  await server.root.delete(`/v1/api-keys/${deleted.id}`);
  await server.root.delete(`/v1/api-keys/${tester.id}`);
  const alone = await analytics(server.root, `&key_id=${kept.id}`);
  expect(alone).toMatchObject({ total_requests: 4, errors: [], top_endpoints: [{ path: "/v1/me" }] });
  expect(await analytics(server.root)).toEqual({
    ...alone,
    active_keys: expect.any(Number),
    average_response_ms: expect.closeTo(alone.average_response_ms, 2),
    top_endpoints: [expect.objectContaining({ path: "/v1/me", requests: 4 })],
  });
  expect(await server.sql(`select from usage_outcomes where key_id = '${deleted.id}'`)).toEqual([]);
});

test("a reseller's days are summed for it, and lose the requests of a key or a customer that goes", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  const [customer, leaver] = [await reseller.tenant(), await reseller.tenant()];
  const [deleted, tester] = [await customer.key(), await customer.key({ environment: "test" })];
  const stranger = await server.root.tenant();
  const period = await during(async () => {
    for (const pause of [0, MINUTE, 2 * HOUR, 2 * DAY, 6 * DAY]) {
      server.advance(pause);
      await Promise.all([customer, leaver, deleted, tester, stranger].map((key) => key.get("/v1/me")));
    }
  });
  const requests = async (caller) => (await caller.get(`/v1/analytics?${period}`)).data.total_requests;
  expect(await Promise.all([reseller, customer, tester].map(requests))).toEqual([20, 15, 5]);
  await customer.delete(`/v1/api-keys/${deleted.id}`);
  await reseller.delete(`/v1/accounts/${leaver.owner.id}`);
  expect(await Promise.all([reseller, customer, stranger].map(requests))).toEqual([10, 10, 5]);
});

test("a reseller's month reads a row for each day, and not for each key and day", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  for (let made = 1; made < 20; made++) await reseller.key();
  const today = server.now() - (server.now() % DAY);
  await server.sql(`insert into usage_pending
    select id, '${iso(today)}'::timestamptz - day * interval '24 hours', 'GET /v1/' || route, 200, '', 1, 1, 1, 1e948
    from api_keys, generate_series(1, 25) as day, generate_series(1, 8) as route where user_id = '${reseller.owner.id}'`);
  const month = () => reseller.get(`/v1/analytics?from=${iso(today - 25 * DAY)}&to=${iso(today)}`);
  expect((await month()).data.total_requests).toBe(20 * 25 * 8);
  expect((await costOf(server, month)).rows).toBeLessThan(5 * 25 * 8);
});

test("a log's total counts its rows, and analytics also the refusals that got none", async () => {
  const key = await server.root.key();
  server.freeze();
  for (let round = 0; round < 21; round++)
    await Promise.all(Array.from({ length: 50 }, () => key.withSecret("wrong").get("/v1/me")));
  expect((await logsOf(key)).total).toBe(1000);
  expect((await server.root.get(`/v1/analytics?key_id=${key.id}`)).data.total_requests).toBe(1050);
  expect((await server.root.get(`/v1/api-keys/${key.id}`)).data).toMatchObject({
    request_count: 0,
    last_used_at: null,
    last_used_ip: null,
  });
});

test("a class of statuses is paged in the order of its requests", async () => {
  const key = await server.root.key({ scopes: ["domains:read"] });
  const refused = [];
  for (let round = 0; round < 3; round++) {
    for (const path of ["/v1/nowhere", "/v1/me", "/v1/plans", "/v1/domains/x"]) {
      const { status, headers } = await key.get(path);
      if (status !== 200) refused.unshift(headers["x-request-id"]);
    }
  }
  const first = await logsOf(key, "?status=4xx&limit=5");
  const second = await logsOf(key, `?status=4xx&limit=5&cursor=${first.next_cursor}`);
  expect([...first.data, ...second.data].map(({ request_id }) => request_id)).toEqual(refused);
  expect([first.total, second.total, second.next_cursor]).toEqual([9, 9, null]);
  expect(await logsOf(key, "?status=5xx")).toMatchObject({ data: [], total: 0, next_cursor: null });
});

test("what another node queued before it died is counted once", async () => {
  const key = await server.root.key();
  await server.sql(`insert into usage_pending values ('${key.id}', date_trunc('minute', '${iso(server.now())}'::timestamptz),
    'GET /v1/me', 200, '', 100, 100, 199, 99e948 + 1e1584, 100, '${iso(server.now())}', '192.0.2.1')`);
  const reads = Array.from({ length: 5 }, () => server.root.get(`/v1/analytics?key_id=${key.id}`));
  for (const { data } of await Promise.all(reads)) {
    expect(data).toMatchObject({ total_requests: 100, average_response_ms: 1.99 });
    expect(data.p99_response_ms).toBeCloseTo(1, 1);
  }
  const { data } = await server.root.get(`/v1/api-keys/${key.id}`);
  expect(data).toMatchObject({ request_count: 100, last_used_ip: "192.0.2.1" });
});

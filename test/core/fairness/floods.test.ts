import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { createLanes } from "../../../src/core/fairness/lanes.js";
import { refused, unique } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";
import { send } from "../../helpers/wire.js";

const lanes = createLanes();
const server = useServer({ lanes });
const eventually = (read) => expect.poll(read, { timeout: 30_000 });
const waitingIn = (lane) => eventually(() => lanes[lane].waiting());
const many = (count, call) => Array.from({ length: count }, call);
const statusesOf = async (calls) => (await Promise.all(calls)).map(({ status }) => status);
const busy = (condition) =>
  server.sql(`select from pg_stat_activity where datname = current_database() and ${condition}`);

/** Takes every turn that the lane will give to this lineage. Returns what gives them back. */
async function occupy(lane, lineage) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  onTestFinished(release);
  const turns = lanes[lane];
  while (turns.waiting() === 0) turns.run({ lineage }, () => released);
  return release;
}

async function customer() {
  const api = await server.root.tenant();
  const [{ lineage }] = await server.sql("select lineage from accounts where id = $1", [api.owner.id]);
  return { ...api, lineage, id: api.owner.id, site: await api.domain() };
}

test("100 calls that wait for one row hold half of the pool, and a neighbour is served", async () => {
  const [flooder, neighbour] = [await customer(), await customer()];
  const blocker = await new pg.Client(server.databaseUrl).connect();
  onTestFinished(() => blocker.end());
  await blocker.query("begin");
  await blocker.query("select from accounts where id = $1 for update", [flooder.id]);
  const calls = many(100, (_, n) => flooder.patch(`/v1/accounts/${flooder.id}`, { full_name: `${n}` }));
  await waitingIn("connections").toBe(94);
  await eventually(() => busy("wait_event_type = 'Lock'")).toHaveLength(6);
  await neighbour.domain();
  await blocker.query("rollback");
  expect(await statusesOf(calls)).toEqual(Array(100).fill(200));
});

const password = "correct horse";
const changePassword = (api, options) =>
  api.post(`/v1/accounts/${api.id}/change-password`, { password }, options);

test("a full queue holds no connection, and refuses its account alone on each protocol", async () => {
  const [flooder, neighbour] = [await customer(), await customer()];
  const release = await occupy("passwords", flooder.lineage);
  const calls = many(63, () => changePassword(flooder));
  await waitingIn("passwords").toBe(64);
  expect(lanes.connections.isIdle()).toBe(true);

  const otherKey = { ...(await flooder.key()), id: flooder.id };
  expect(await changePassword(otherKey)).toMatchObject({
    ...refused(429, "RATE_LIMIT_EXCEEDED"),
    headers: { "retry-after": "1" },
  });
  const error = await server
    .client(flooder, { protocol: "grpc", retries: 0 })
    .account.changeAccountPassword({ id: flooder.id, newPassword: password })
    .catch((thrown) => thrown);
  expect(error.code).toBe(8);
  expect(error.details.map(({ type }) => type)).toContain("google.rpc.RetryInfo");

  calls.push(changePassword(neighbour));
  release();
  expect(await statusesOf(calls)).toEqual(Array(64).fill(200));
});

test("a call whose deadline passes leaves the queue", async () => {
  const api = await customer();
  await occupy("passwords", api.lineage);
  expect((await changePassword(api, { headers: { "connect-timeout-ms": 300 } })).status).toBe(504);
  expect(lanes.passwords.waiting()).toBe(1);
});

const file = (api, name) => api.post("/v1/files", { path: ".", name, content: "text" });

test.each([
  [
    "a mailbox",
    "passwords",
    (api) => api.post("/v1/email-accounts", { domain_id: api.site.id, username: "a", password }),
  ],
  [
    "an FTP login",
    "passwords",
    (api) => api.post("/v1/ftp-accounts", { domain_id: api.site.id, ftp_username: unique("f"), password }),
  ],
  ["analytics", "reports", (api) => api.get("/v1/analytics")],
  ["measuring a home", "files", (api) => api.get(`/v1/accounts/${api.id}/disk-usage`)],
  ["listing files", "files", (api) => api.get("/v1/files")],
  ["writing a file", "files", (api) => file(api, "b")],
  [
    "copying",
    "archives",
    (api) => api.post("/v1/files/copy", { source_paths: ["a"], destination_path: "b" }),
  ],
  [
    "compressing",
    "archives",
    (api) => api.post("/v1/files/compress", { source_paths: ["a"], archive_path: "a.zip" }),
  ],
])("%s waits for a turn in %s, with no connection", async (_, lane, call) => {
  const api = await customer();
  await file(api, "a");
  const release = await occupy(lane, api.lineage);
  const reply = call(api);
  await Promise.race([waitingIn(lane).toBe(2), reply.then(({ body }) => expect.fail(JSON.stringify(body)))]);
  await eventually(() => lanes.connections.isIdle()).toBe(true);
  release();
  expect((await reply).status).toBeLessThan(300);
});

test("changes that wait for one home are bounded too", async () => {
  const api = await customer();
  const release = await occupy("files", api.lineage);
  const calls = many(66, (_, n) => file(api, `f${n}`));
  expect(await Promise.race(calls)).toMatchObject(refused(429, "RATE_LIMIT_EXCEEDED"));
  release();
  expect((await statusesOf(calls)).filter((status) => status === 201)).toHaveLength(65);
});

test("signing in waits for a turn, also with a name that nobody has", async () => {
  const release = await occupy("passwords", ["", "strangers"]);
  const reply = send(server, {
    method: "POST",
    path: "/panelgate.console.v1.ConsoleService/SignIn",
    headers: { "content-type": "application/json", "x-panelgate-console": "1" },
    body: JSON.stringify({ username: "nobody", password }),
  });
  await waitingIn("passwords").toBe(2);
  release();
  expect((await reply).status).toBe(401);
});

async function withLongList() {
  const api = await customer();
  await server.sql(
    `insert into domains (environment, user_id, domain_name, document_root)
     select 'live', $1::uuid, n || '.' || $1 || '.example', '/é[' || n from generate_series(1, 500) as n`,
    [api.id],
  );
  return api;
}

test("a burst of long lists takes turns from its start, and pages and short lists do not", async () => {
  const api = await withLongList();
  const release = await occupy("reports", api.lineage);
  const calls = many(10, () => api.get("/v1/domains"));
  await waitingIn("reports").toBeGreaterThanOrEqual(1 + 10 - 3);
  for (const path of ["/v1/domains?limit=100", "/v1/api-keys", "/v1/api-keys"])
    expect((await api.get(path)).status).toBe(200);
  release();
  expect(await statusesOf(calls)).toEqual(Array(10).fill(200));
  await eventually(() => lanes.reports.isIdle() && lanes.lists.isIdle()).toBe(true);
});

test("a long list, which is written in slices, reads as its pages do", async () => {
  const api = await withLongList();
  const pages = [await api.get("/v1/domains?limit=500"), await api.get("/v1/domains?limit=500&page=2")];
  const data = pages.flatMap((page) => page.data);
  expect((await api.get("/v1/domains")).body).toMatchObject({ status: "success", data, total: 501 });
  const { domain } = server.client(api, { protocol: "grpc" });
  const [first, second] = [
    await domain.listDomains({ paging: { limit: 500 } }),
    await domain.listDomains({ paging: { limit: 500, page: 2 } }),
  ];
  expect(await domain.listDomains({})).toMatchObject({
    domains: [...first.domains, ...second.domains],
    total: first.total,
  });
});

test("four dozen costly calls at once on one ROOT key all pass", async () => {
  expect(await Promise.all(many(48, () => server.root.account()))).toHaveLength(48);
});

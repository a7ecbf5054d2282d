import { Webhook } from "standardwebhooks";
import { describe, expect, test } from "vitest";
import { DAY, MINUTE } from "../../../src/support/time.js";
import { invalid, refused } from "../../helpers/api.js";
import { panelgate } from "../../helpers/process.js";
import { useServer } from "../../helpers/server.js";
import { ALLOW_LOOPBACK, eventually, useReceiver } from "../../helpers/webhook-receiver.js";

const receiver = useReceiver();
const server = useServer({ flags: ALLOW_LOOPBACK });
const { subscribe } = receiver;

test("a webhook's life", async () => {
  const user = await server.root.tenant({}, { scopes: ["webhooks:*", "domains:read"] });
  const { url } = receiver.endpoint();
  const { secret, ...row } = await user.create("/v1/webhooks", {
    name: "Billing",
    url: ` ${url}#x `,
    events: [" Domain.Created", "key.*", "key.*"],
  });
  expect(row).toEqual({
    id: expect.any(String),
    user_id: user.owner.id,
    bound: false,
    name: "Billing",
    url,
    events: ["domain.created", "key.*"],
    active: true,
    status: "active",
    grace_ends_at: null,
    key_id: user.id,
    scopes: ["webhooks:read", "domains:read"],
    created_at: expect.any(String),
  });
  const path = `/v1/webhooks/${row.id}`;
  expect([(await user.get(path)).data, (await user.get("/v1/webhooks")).data]).toEqual([row, [row]]);
  const changed = { events: ["*"], active: false };
  expect((await user.patch(path, changed)).data).toEqual({ ...row, ...changed, status: "inactive" });
  expect(await user.patch(path, { events: [] })).toMatchObject(invalid("events"));
  expect(await user.patch(path, { url: "" })).toMatchObject(invalid("url"));

  const stored = await server.sql("select secret_sealed from webhooks where id = $1", [row.id]);
  expect(stored[0].secret_sealed.includes(secret.slice(6))).toBe(false);
  expect((await user.delete(path)).status).toBe(200);
  expect((await user.get(path)).status).toBe(404);
});

test("each change arrives in order, signed as Standard Webhooks specifies", async () => {
  const user = await server.root.tenant();
  const hook = await subscribe(user);
  const domain = await user.domain();
  await user.post(`/v1/domains/${domain.id}/suspend`, { reason: "Zahlung überfällig" });
  const key = await user.key();
  const data = { b: "two\nlines", é: "✓" };
  const { data: sent } = await user.post(`${hook.path}/test`, { data });
  await eventually(() => expect(hook.received.at(-1)?.headers["webhook-id"]).toBe(sent.id));

  const events = hook.received.map(({ body, headers }) => new Webhook(hook.row.secret).verify(body, headers));
  expect(events.filter(({ type }) => /^(domain|key|webhook)\./.test(type))).toMatchObject([
    { type: "domain.created", environment: "live", timestamp: expect.any(String), data: domain },
    { type: "domain.suspended", changes: { status: { from: "active", to: "suspended" } } },
    { type: "key.created", data: { id: key.id } },
    { type: "webhook.test", data },
  ]);
  expect(JSON.stringify(events)).not.toMatch(new RegExp(`${key.apiKey}|${key.apiSecret}|whsec_`));
  const [{ body, headers }] = hook.received;
  expect(() => new Webhook(hook.row.secret).verify(`${body} `, headers)).toThrow();
  await eventually(async () =>
    expect((await hook.history())[0]).toMatchObject({
      id: sent.id,
      status: "delivered",
      attempts: 1,
      response_status: 200,
      response_body: "ok",
      payload: events.at(-1),
      next_attempt_at: null,
    }),
  );
});

test("patterns choose events, and the history has pages", async () => {
  const user = await server.root.tenant();
  const hook = await subscribe(user, ["domain.deleted", "key.*"]);
  await user.delete(`/v1/domains/${(await user.domain()).id}`);
  await user.post(`/v1/api-keys/${(await user.key()).id}/revoke`);
  await user.patch(hook.path, { active: false });
  await user.key();
  expect(await hook.queued()).toEqual(["domain.deleted", "key.created", "key.revoked"]);

  const first = (await user.get(`${hook.path}/deliveries?limit=2`)).body;
  const second = (await user.get(`${hook.path}/deliveries?cursor=${first.next_cursor}`)).body;
  expect([first.total, first.data.length, second.data.map(({ event }) => event)]).toEqual([
    3,
    2,
    ["domain.deleted"],
  ]);
  expect((await user.get(`${hook.path}/deliveries?status=failed`)).body.total).toBe(0);
});

test("a change that is rolled back sends nothing", async () => {
  const user = await server.root.tenant({}, { scopes: ["keys:*", "webhooks:*"] });
  const key = await user.key({ scopes: ["keys:read"] });
  const hook = await subscribe(user);
  // The key is written, and announced, before it is compared with the caller's.
  expect(await user.patch(`/v1/api-keys/${key.id}`, { scopes: ["*:*"] })).toMatchObject(
    refused(403, "ESCALATION_REFUSED"),
  );
  expect(await hook.queued()).toEqual([]);
});

test.each([
  ["events", ["domain.create"]],
  ["events", ["domains.*"]],
  ["events", ["*.created"]],
  ["events", ["domain.revoked"]],
  ["events", []],
  ["url", "127.0.0.1/hook"],
  ["url", "ftp://127.0.0.1/"],
  ["url", "http:///127.0.0.1"],
  ["url", "http://ana:secret@127.0.0.1/"],
  ["url", "http://127.0.0.1/a b"],
  ["url", "http://127.0.0.1:99999/"],
])("%s %j is refused", async (field, value) => {
  const request = { url: receiver.endpoint().url, events: ["*"], [field]: value };
  expect(await server.root.post("/v1/webhooks", request)).toMatchObject(invalid(field));
});

test("every listed type can be subscribed to", async () => {
  const types = (await server.root.get("/v1/webhook-events")).data.map(({ type }) => type);
  expect(types).toContain("key.expiring");
  expect((await subscribe(await server.root.tenant(), types)).row.events).toEqual(types);
});

test("the limit holds under 20 concurrent creates, and deleting the account leaves nothing", async () => {
  const user = await server.root.tenant();
  const hook = await subscribe(user, ["plan.*"]);
  hook.answer = (response) => response.writeHead(500).end();
  await user.post(`${hook.path}/test`);
  const create = () => user.post("/v1/webhooks", { url: hook.url, events: ["plan.*"] });
  for (let count = 1; count < 47; count++) await create();
  const replies = await Promise.all(Array.from({ length: 20 }, create));
  expect(replies.filter(({ reason }) => reason === "NOT_PERMITTED")).toHaveLength(17);

  await server.root.delete(`/v1/accounts/${user.owner.id}`);
  const left = `select id::text from webhooks where user_id = $1
    union select id::text from webhook_deliveries where webhook_id = $2 union select key from jobs where key = $2::text`;
  expect(await server.sql(left, [user.owner.id, hook.row.id])).toEqual([]);
});

describe("a subscriber gets only what its creator could read", () => {
  test("by lineage, and by scope", async () => {
    const reseller = await server.root.tenant({ role: "RESELLER" });
    const [customer, stranger] = [await reseller.tenant(), await server.root.tenant()];
    const narrow = await reseller.key({ scopes: ["webhooks:*", "domains:read"] });
    const events = ["domain.*", "key.*"];
    const key = await customer.key();
    const hooks = [];
    for (const api of [reseller, narrow, customer, stranger]) hooks.push(await subscribe(api, events));
    await reseller.domain();
    await customer.domain();
    await customer.delete(`/v1/api-keys/${key.id}`);
    expect(await Promise.all(hooks.map((hook) => hook.queued(server.root)))).toEqual([
      ["domain.created", "domain.created", "key.deleted"],
      ["domain.created", "domain.created"],
      ["domain.created", "key.deleted"],
      [],
    ]);
  });

  test("by environment, where a live webhook hears of test keys", async () => {
    const live = await server.root.tenant();
    const sandbox = await live.key({ environment: "test" });
    const events = ["domain.created", "key.created"];
    const [liveHook, testHook] = [await subscribe(live, events), await subscribe(sandbox, events)];
    await live.key();
    await live.domain();
    await live.key({ environment: "test" });
    await sandbox.domain();
    const seen = async (hook) =>
      (await hook.history()).map(({ event, payload }) => `${payload.environment} ${event}`).reverse();
    expect(await seen(liveHook)).toEqual(["live key.created", "live domain.created", "test key.created"]);
    expect(await seen(testHook)).toEqual(["test key.created", "test domain.created"]);
    for (const outsider of [sandbox, await server.root.tenant()]) {
      const { path } = liveHook;
      const replies = [
        await outsider.get(`${path}/deliveries`),
        await outsider.post(`${path}/test`),
        await outsider.patch(path, { name: "x" }),
        await outsider.delete(path),
      ];
      expect(replies.map(({ status }) => status)).toEqual([404, 404, 404, 404]);
    }
  });

  test("a weaker key cannot steer a webhook, or read its events", async () => {
    const user = await server.root.tenant();
    const weak = await user.key({ scopes: ["webhooks:*", "domains:read"] });
    const hook = await subscribe(user, ["domain.created", "key.created"]);
    await user.key();
    await user.domain();
    for (const reply of [
      await weak.patch(hook.path, { url: receiver.endpoint().url }),
      await weak.patch(hook.path, { events: ["*"] }),
      await weak.patch(hook.path, { take_over: true }),
      await weak.post(`${hook.path}/test`),
    ]) {
      expect(reply).toMatchObject(refused(403, "ESCALATION_REFUSED"));
    }
    expect([await hook.queued(), await hook.queued(weak)]).toEqual([
      ["key.created", "domain.created"],
      ["domain.created"],
    ]);
  });

  test("the key that changes the URL answers for it, and widens nothing", async () => {
    const user = await server.root.tenant({}, { scopes: ["webhooks:*"] });
    const editor = await server.root.key();
    const hook = await subscribe(user);
    expect((await editor.patch(hook.path, { name: "x", url: hook.url })).data.key_id).toBe(user.id);
    expect((await editor.patch(hook.path, { url: receiver.endpoint().url })).data).toMatchObject({
      key_id: editor.id,
      user_id: user.owner.id,
      scopes: ["webhooks:read"],
    });
  });

  test.each([
    ["revoked", "key_ended", (key) => server.root.post(`/v1/api-keys/${key.id}/revoke`)],
    ["deleted", "key_ended", (key) => server.root.delete(`/v1/api-keys/${key.id}`)],
    ["narrowed", "active", (key) => server.root.patch(`/v1/api-keys/${key.id}`, { scopes: ["webhooks:*"] })],
    [
      "suspended with its owner",
      "owner_suspended",
      (key) => server.root.post(`/v1/accounts/${key.owner.id}/suspend`),
    ],
  ])("once its key is %s, new events and retries stop", async (_, status, end) => {
    const user = await server.root.tenant();
    const hook = await subscribe(user, ["domain.created"]);
    let held;
    hook.answer = (response) => (held = response);
    await user.domain();
    await eventually(() => expect(held).toBeDefined());
    await end(user);
    await server.root.domain({ user_id: user.owner.id });
    held.writeHead(503).end();
    await eventually(async () => expect(await hook.history(server.root)).toMatchObject([{ attempts: 1 }]));
    server.advance(6000);
    await eventually(async () =>
      expect(await hook.history(server.root)).toMatchObject([{ status: "cancelled" }]),
    );
    expect([(await server.root.get(hook.path)).data.status, hook.received.length]).toEqual([status, 1]);
  });

  test("a webhook whose key has expired waits to be taken over", async () => {
    const user = await server.root.tenant();
    const hook = await subscribe(await user.key({ expires_in: 1 }), ["domain.created"]);
    server.advance(DAY);
    await user.domain();
    expect((await user.patch(hook.path, { active: true })).data.status).toBe("key_ended");
    expect(await user.post(`${hook.path}/test`)).toMatchObject(refused(409, "CONFLICT"));
    expect((await user.patch(hook.path, { take_over: true })).data).toMatchObject({
      status: "active",
      key_id: user.id,
    });
    await user.domain();
    expect(await hook.queued(user)).toEqual(["domain.created"]);
  });
});

test("key.expiring comes seven days ahead, once per expiry", async () => {
  const user = await server.root.tenant();
  const hook = await subscribe(user, ["key.expiring"]);
  const named = (name, expires_in) => user.key({ name, expires_in });
  const noticed = (...names) =>
    eventually(() => expect(hook.received.map(({ event }) => event.data.name)).toEqual(names));
  const later = await named("later", 8);
  await user.post(`/v1/api-keys/${(await named("revoked", 8)).id}/revoke`);
  await named("soon", 5);
  server.advance(2 * MINUTE);
  await noticed("soon");
  server.advance(DAY);
  await noticed("soon", "later");
  await user.patch(`/v1/api-keys/${later.id}`, { name: "extended", expires_in: 8 });
  server.advance(DAY);
  await noticed("soon", "later", "extended");
});

test("a key minted by root-key beside the server raises its event", async () => {
  const hook = await subscribe(server.root, ["key.created"]);
  const { code, stderr } = await panelgate([
    "root-key",
    "--data-dir",
    server.dataDir,
    "--database-url",
    server.databaseUrl,
  ]).ended;
  expect([code, stderr]).toEqual([0, ""]);
  await eventually(() => expect(hook.received).toMatchObject([{ event: { data: { name: "Root key" } } }]));
});

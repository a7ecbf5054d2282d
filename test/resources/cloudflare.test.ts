import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { ENDPOINTS } from "../../src/contract/api.js";
import { createVault } from "../../src/core/secrets/vault.js";
import { invalid, refused } from "../helpers/api.js";
import { cloudflareId, failure, useCloudflare } from "../helpers/cloudflare-stand-in.js";
import { useServer } from "../helpers/server.js";

const cloudflare = useCloudflare();
const server = useServer({ flags: () => ({ cloudflareUrl: cloudflare.url }) });

const CREDENTIALS = "/v1/cloudflare/credentials";
const ZONES = "/v1/cloudflare/zones";
const RECORD = { type: "A", name: "www", content: "192.0.2.1" };
const GLOBAL_KEYS = ["a".repeat(37), "0f".repeat(20), "A".repeat(45), `cfk_${"xY3z".repeat(12)}`];

async function connected(zoneCount = 1) {
  const user = await server.root.tenant();
  const { token, zones } = cloudflare.account(zoneCount);
  expect((await user.put(CREDENTIALS, { api_token: token })).status).toBe(200);
  return { user, token, zones, zone: zones[0], path: `${ZONES}/${zones[0].id}` };
}

test("a token is sealed, never shown, replaced, and removed with its account", async () => {
  const { user, token } = await connected();
  const other = cloudflare.account(2);
  const { data } = await user.put(CREDENTIALS, { token: ` Bearer ${other.token}\r\n` });
  expect([(await user.get(ZONES)).body.total, (await user.get(CREDENTIALS)).data]).toEqual([2, data]);
  expect((await user.get(`${ZONES}?credential_id=${data.id}`)).body.total).toBe(2);
  expect(await user.get(`${ZONES}?credential_id=7`)).toMatchObject(invalid("credential_id"));
  const stored = () =>
    server.sql("select token_sealed from cloudflare_credentials where user_id = $1", [user.owner.id]);
  const seen =
    JSON.stringify([data, (await user.get("/v1/audit-log")).data, server.log]) +
    (await stored())[0].token_sealed;
  expect([seen.includes(token), seen.includes(other.token)]).toEqual([false, false]);

  for (const api_token of [`"${token}"`, ...GLOBAL_KEYS]) {
    const reply = await user.put(CREDENTIALS, { api_token });
    expect(reply).toMatchObject(invalid("api_token"));
    expect(reply.body.details).not.toContain(token);
  }
  expect([(await user.delete(CREDENTIALS)).status, (await user.get(ZONES)).status]).toEqual([200, 409]);
  await user.put(CREDENTIALS, { token });
  await server.root.delete(`/v1/accounts/${user.owner.id}`);
  expect(await stored()).toEqual([]);
});

test("a global key that is already stored is named, and never sent", async () => {
  const { user } = await connected();
  const table = "cloudflare_credentials";
  const [{ id }] = await server.sql(`select id from ${table} where user_id = $1`, [user.owner.id]);
  const key = Buffer.from(readFileSync(join(server.dataDir, "master.key"), "utf8"), "base64");
  const sealed = createVault(key, 1).seal(GLOBAL_KEYS[3], { table, id });
  await server.sql(`update ${table} set token_sealed = $1 where id = $2`, [sealed, id]);
  const { status, body } = await user.get(ZONES);
  expect([status, body.details, cloudflare.requests]).toEqual([409, expect.stringContaining("Global"), []]);
  for (const api_token of [`cfat_${"a".repeat(48)}`, "xY3_".repeat(10)])
    expect((await user.put(CREDENTIALS, { api_token })).status).toBe(200);
});

test("every route is a 409 without a token of one's own, and for a test key", async () => {
  const { user, token, zone } = await connected();
  const sandbox = await user.key({ environment: "test" });
  const body = { ...RECORD, token, enabled: true, mode: "full", purge_everything: true };
  const endpoints = ENDPOINTS.filter(({ category }) => category === "CloudFlare");
  expect(endpoints).toHaveLength(14);
  for (const { method, path, readsBody, route } of endpoints) {
    const call = async (api) =>
      (await api.request(method, path.replace(/\{\w+\}/g, zone.id), readsBody ? body : undefined)).body;
    expect(await call(sandbox), route).toMatchObject({
      reason: "CONFLICT",
      details: expect.stringContaining("Test keys"),
    });
    if (route === `PUT ${CREDENTIALS}`) continue;
    expect(await call(server.root), route).toMatchObject({
      reason: "CONFLICT",
      details: expect.stringContaining("no Cloudflare token"),
    });
  }
  expect(cloudflare.requests).toEqual([]);
});

test("lists have all of Cloudflare's pages, and cost one call for each", async () => {
  const { user, zones, zone, path } = await connected(101);
  const { data } = await user.get(ZONES);
  expect([data.map(({ id }) => id), cloudflare.requests.length]).toEqual([zones.map(({ id }) => id), 3]);
  expect(data[0]).toEqual({
    id: zone.id,
    name: "zone0.example",
    status: "active",
    paused: false,
    name_servers: zone.name_servers,
    created_at: "2025-01-02T03:04:05.123Z",
  });
  zone.records = Array.from({ length: 1001 }, () => ({ ...RECORD, id: cloudflareId(), ttl: 1 }));
  expect((await user.get(`${path}/dns`)).data.map(({ id }) => id)).toEqual(zone.records.map(({ id }) => id));
  expect((await user.get(`${ZONES}?limit=2`)).body).toMatchObject({ data: data.slice(0, 2), total: 101 });

  cloudflare.next = [undefined, failure(500, 10001, "Internal error")];
  expect(await user.get(ZONES)).toMatchObject(refused(503, "UNAVAILABLE"));
});

test("a record's life, which is audited", async () => {
  const { user, zone, path } = await connected();
  const made = await user.create(`${path}/dns`, { ...RECORD, type: "a", proxied: true });
  expect(made).toMatchObject({
    ...RECORD,
    name: "www.zone0.example",
    zone_id: zone.id,
    ttl: 1,
    proxied: true,
  });
  expect(await user.post(`${path}/dns`, RECORD)).toMatchObject(refused(409, "ALREADY_EXISTS"));

  zone.records[0].comment = "kept";
  const changed = { content: "192.0.2.2", ttl: 300, proxied: false };
  const record = `${path}/dns/${made.id}`;
  expect((await user.put(record, { ...RECORD, ...changed })).data).toEqual({ ...made, ...changed });
  expect(zone.records).toMatchObject([{ ...changed, comment: "kept" }]);
  expect([(await user.delete(record)).data, zone.records]).toEqual([{ id: made.id }, []]);
  expect(await user.delete(record)).toMatchObject(refused(404, "NOT_FOUND"));
  expect((await user.get(`/v1/audit-log?resource_id=${made.id}`)).data).toMatchObject(
    ["deleted", "updated", "created"].map((verb) => ({
      action: `cloudflare_record.${verb}`,
      resource_name: made.name,
    })),
  );
});

test("a new type replaces the record in one step, and a refusal leaves it as it was", async () => {
  const { user, zone, path } = await connected();
  const made = await user.create(`${path}/dns`, RECORD);
  await user.create(`${path}/dns`, { ...RECORD, name: "taken" });
  Object.assign(zone.records[0], { comment: "kept", tags: ["team:web"] });
  const before = structuredClone(zone.records);
  const alias = { type: "CNAME", name: "www", content: "other.example" };
  const put = (fields) => user.put(`${path}/dns/${made.id}`, { ...alias, ...fields });
  expect(await put({ name: "taken" })).toMatchObject(refused(409, "ALREADY_EXISTS"));
  expect(await put({ ttl: 30 })).toMatchObject(invalid("ttl"));
  cloudflare.next = [undefined, failure(500, 10001, "Internal error")];
  expect(await put()).toMatchObject(refused(503, "UNAVAILABLE"));
  expect(zone.records).toEqual(before);

  const { data } = await put();
  expect(data).toMatchObject({ ...alias, name: made.name });
  expect(zone.records).toMatchObject([before[1], { id: data.id, comment: "kept", tags: ["team:web"] }]);
  const actions = async ({ id }) =>
    (await user.get(`/v1/audit-log?resource_id=${id}`)).data.map(({ action }) => action.split(".")[1]);
  expect([await actions(made), await actions(data)]).toEqual([["deleted", "created"], ["created"]]);
});

test("each type is sent in the form that Cloudflare takes", async () => {
  const { user, path } = await connected();
  for (const [given, expected] of [
    [
      { type: "MX", name: "@", content: "mail.example" },
      { name: "zone0.example", priority: 10 },
    ],
    [{ type: "TXT", name: "Bücher.", content: "a b" }, { name: "xn--bcher-kva.zone0.example" }],
    [
      { type: "SRV", name: "_sip._tcp", content: "3 5 5060 sip.example" },
      { content: "5 5060 sip.example", priority: 3 },
    ],
    [{ type: "CAA", name: "*", content: '0 issue "ca.example"' }, { content: '0 issue "ca.example"' }],
  ]) {
    expect(await user.create(`${path}/dns`, given)).toMatchObject(expected);
  }
});

test("settings are read and written, and Under Attack gives the old level back", async () => {
  const { user, zone, path } = await connected();
  const set = async (route, body) => (await user.post(`${path}/${route}`, body)).data;
  expect(await set("dev-mode", { enabled: true })).toEqual({
    zone_id: zone.id,
    setting: "development_mode",
    value: "on",
    enabled: true,
  });
  await set("https-redirect", { enabled: "true" });
  await set("ssl-mode", { mode: "Strict" });
  for (const _ of [1, 2]) await set("under-attack", { enabled: true });
  expect((await user.get(`${path}/settings`)).data).toEqual({
    security_level: "under_attack",
    ssl_mode: "strict",
    always_use_https: true,
    development_mode: true,
  });
  for (const route of ["dev-mode", "https-redirect", "under-attack", "under-attack"])
    await set(route, { enabled: false });
  expect(zone.settings).toEqual({
    security_level: "high",
    ssl: "strict",
    always_use_https: "off",
    development_mode: "off",
  });
  zone.settings.security_level = "under_attack";
  expect(await set("under-attack", { enabled: false })).toMatchObject({ value: "medium", enabled: false });
});

test("a purge sends one of its two forms", async () => {
  const { user, path } = await connected();
  const bodies = [{ purge_everything: true }, { files: ["https://zone0.example/a.css"] }];
  for (const body of bodies) expect((await user.post(`${path}/purge`, body)).data).toMatchObject(body);
  expect(cloudflare.requests.map(({ body }) => body)).toEqual(bodies);
});

test("bad input is a 400 that names the field, and reaches nobody", async () => {
  const { user, path } = await connected();
  for (const [route, body, field] of [
    ["dns", { ...RECORD, type: "B" }, "type"],
    ["dns", { ...RECORD, name: "a b" }, "name"],
    ["dns", { ...RECORD, content: "::1" }, "content"],
    ["dns", { ...RECORD, type: "SRV" }, "content"],
    ["dns", { ...RECORD, ttl: 5 }, "ttl"],
    ["dns", { ...RECORD, type: "TXT", proxied: true }, "proxied"],
    ["purge", {}, "files"],
    ["purge", { purge_everything: true, files: ["https://a.example/"] }, "files"],
    ["purge", { files: ["/a.css"] }, "files[0]"],
    ["dev-mode", {}, "enabled"],
    ["ssl-mode", { mode: "on" }, "mode"],
  ]) {
    expect(await user.post(`${path}/${route}`, body)).toMatchObject(invalid(field));
  }
  for (const id of ["x", "..%2F..%2Fuser", `${cloudflareId()}%3Fa=b`, `${cloudflareId()}%23`]) {
    expect(await user.get(`${ZONES}/${id}/dns`)).toMatchObject(invalid("zone_id"));
    expect(await user.delete(`${path}/dns/${id}`)).toMatchObject(invalid("record_id"));
  }
  expect(cloudflare.requests).toEqual([]);
});

test("Cloudflare's errors become ours, and a failed create is not repeated", async () => {
  const { user, token, path } = await connected();
  const raw = (status, body, headers) => (response) => response.writeHead(status, headers).end(body);
  for (const [reply, status, reason] of [
    [failure(401, 10000, "Authentication error"), 409, "CONFLICT"],
    [failure(400, 6003, `Invalid request headers: ${token}`), 409, "CONFLICT"],
    [failure(403, 9109, "Invalid access token"), 409, "CONFLICT"],
    [failure(403, 10000, "Authentication error"), 403, "NOT_PERMITTED"],
    [failure(400, 7003, "Could not route"), 404, "NOT_FOUND"],
    [failure(200, 1004, "DNS Validation Error"), 400, "INVALID_FIELD"],
    [raw(502, "<html>"), 503, "UNAVAILABLE"],
    [raw(200, "<html>"), 503, "UNAVAILABLE"],
    [raw(307, "", { location: `${cloudflare.url}/zones` }), 503, "UNAVAILABLE"],
    [(response) => response.destroy(), 503, "UNAVAILABLE"],
  ]) {
    Object.assign(cloudflare, { requests: [], next: [reply] });
    const { body, ...answer } = await user.post(`${path}/dns`, RECORD);
    expect([answer.status, body.reason, cloudflare.requests.length]).toEqual([status, reason, 1]);
    expect(body.message).not.toContain(token);
  }
  expect((await user.post(`${path}/dns`, { ...RECORD, ttl: 30 })).body).toMatchObject({ field: "ttl" });
  expect((await user.get("/v1/audit-log?action=cloudflare_record.created")).body.total).toBe(0);
});

test("a short 429 is waited out, and a long or lasting one is passed on", async () => {
  const { user, zone, path } = await connected();
  const limited = (seconds) => failure(429, 971, "Please wait", { "retry-after": seconds });
  cloudflare.next = [limited("0"), limited("0")];
  await user.create(`${path}/dns`, RECORD);
  expect([zone.records.length, cloudflare.requests.length]).toEqual([1, 3]);
  for (const [next, wait] of [
    [[limited("240")], 240],
    [[limited("0"), limited("0"), limited("2")], 2],
  ]) {
    cloudflare.next = next;
    expect(await user.get(ZONES)).toMatchObject({
      status: 429,
      headers: { "retry-after": `${wait}` },
      body: { retry_after: wait },
    });
  }
});

test("nothing is taken from the process's environment", async () => {
  const { user, token } = await connected();
  onTestFinished(() => void vi.unstubAllEnvs());
  for (const name of ["API_TOKEN", "API_KEY", "EMAIL", "API_USER_SERVICE_KEY"])
    vi.stubEnv(`CLOUDFLARE_${name}`, "operators");
  vi.stubEnv("CLOUDFLARE_BASE_URL", `${cloudflare.url}/operators`);
  vi.stubEnv("CLOUDFLARE_CUSTOM_HEADERS", "Authorization: Bearer operators\nX-Auth-Key: operators");
  expect((await user.get(ZONES)).body.total).toBe(1);
  expect(cloudflare.requests).toMatchObject([
    { path: "/client/v4/zones", headers: { authorization: `Bearer ${token}` } },
  ]);
  expect(JSON.stringify(cloudflare.requests)).not.toContain("operators");
});

test("a reply that stalls is a 503", async () => {
  await server.restart({ cloudflareTimeout: "1" });
  const { user } = await connected();
  cloudflare.next = [(response) => response.write("{")];
  expect((await user.get(ZONES)).body).toMatchObject({
    reason: "UNAVAILABLE",
    details: expect.stringContaining("within 1 s"),
  });
});

import pg from "pg";
import { describe, expect, test } from "vitest";
import { invalid, refused } from "../../helpers/api.js";
import { dump } from "../../helpers/database.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const DAY = 86_400_000;
const create = (fields) =>
  server.root.post("/v1/api-keys", { name: "k", scopes: ["domains:read"], ...fields });
const act = (key, action, body) => server.root.post(`/v1/api-keys/${key.id}/${action}`, body);
const statusOf = async (key) => (await key.get("/v1/me")).status;

test("a new key has the defaults, and its credentials appear once", async () => {
  const { status, data } = await create({});
  const { api_key, api_secret, ...row } = data;
  expect([status, api_key, api_secret]).toEqual([
    201,
    expect.stringMatching(/^pk_live_\w{32}$/),
    expect.stringMatching(/^sk_live_\w{48}$/),
  ]);
  expect(row).toEqual({
    id: expect.any(String),
    user_id: (await server.root.get("/v1/me")).data.user_id,
    created_by_key_id: (await server.root.get("/v1/me")).data.id,
    domain_ids: [],
    dns_records: [],
    name: "k",
    description: "",
    key_prefix: `${api_key.slice(0, 12)}...XXXX`,
    status: "active",
    environment: "live",
    scopes: ["domains:read"],
    rate_limit_tier: "starter",
    ip_whitelist: [],
    require_nonce: false,
    expires_at: null,
    grace_ends_at: null,
    revoked_at: null,
    revoked_reason: "",
    last_used_at: null,
    last_used_ip: null,
    request_count: 0,
    paired: false,
    created_at: expect.stringMatching(/^\d{4}-.*Z$/),
  });
  expect((await server.root.get(`/v1/api-keys/${row.id}`)).data).toEqual(row);
  expect((await server.root.get("/v1/api-keys")).data).toContainEqual(row);

  const stored = await dump(server.databaseUrl);
  for (const credential of [api_key, api_secret]) {
    for (const encoding of ["utf8", "hex"])
      expect(stored).not.toContain(Buffer.from(credential.slice(12)).toString(encoding));
  }
});

test("scopes and tiers are cleaned, presets are added, and /v1/me spells out shorthands", async () => {
  const key = await server.root.key({
    scopes: [" *:Delete ", "DNS:*"],
    preset: "Backup_Only ",
    rate_limit_tier: " BUSINESS",
  });
  expect(key.row.scopes).toEqual(["*:delete", "dns:*", "backups:read", "backups:write", "backups:restore"]);
  const { data } = await key.get("/v1/me");
  expect(data).toMatchObject({ id: key.id, rate_limit_tier: "business", role: "ROOT", username: "root" });
  expect(data.scopes).toEqual(expect.arrayContaining(["domains:delete", "files:delete", "dns:*"]));
  expect(data.scopes.filter((scope) => /^(\*|keys):/.test(scope))).toEqual([]);
  expect((await key.get("/v1/scopes")).data.scopes).toHaveLength(62);
});

test.each([
  [{ name: " " }, "name"],
  [{ name: "a\u001b[31m" }, "name"],
  [{ scopes: [] }, "scopes"],
  [{ scopes: ["domains:reed"] }, "domains:reed"],
  [{ scopes: ["*:restore"] }, "scopes"],
  [{ scopes: { domains: "read" } }, "scopes"],
  [{ preset: "everything" }, "preset"],
  [{ rate_limit_tier: "gold" }, "rate_limit_tier"],
  [{ rate_limit_tier: 4 }, "rate_limit_tier"],
  [{ environment: "staging" }, "environment"],
  [{ expires_in: -1 }, "expires_in"],
  [{ expires_in: 1.5 }, "expires_in"],
  [{ expires_at: "2001-01-01T00:00:00Z" }, "expires_at"],
  [{ expires_at: "2090-02-30" }, "expires_at"],
  [{ expires_at: "2090-01-01T00:00:00" }, "zone"],
  [{ expires_at: "2090-01-01", expires_in: 3 }, "both"],
  [{ require_nonce: "maybe" }, "require_nonce"],
  [{ user_id: "7" }, "user_id"],
])("%j is refused", async (fields, named) => expect(await create(fields)).toMatchObject(invalid(named)));

test("PATCH changes only what is present, and holds at once", async () => {
  const key = await server.root.key({ description: "notes", ip_whitelist: ["127.0.0.1"], expires_in: "30" });
  const patch = async (fields) => (await server.root.patch(`/v1/api-keys/${key.id}`, fields)).data;
  expect((await key.get("/v1/domains")).status).toBe(200);

  const { description, ip_whitelist, expires_at } = key.row;
  expect(await patch({ scopes: ["plans:read"] })).toMatchObject({
    scopes: ["plans:read"],
    description,
    ip_whitelist,
    expires_at,
  });
  expect((await key.get("/v1/domains")).status).toBe(403);
  const cleared = { description: "", ip_whitelist: [], expires_at: null };
  expect(await patch(cleared)).toMatchObject({ ...cleared, scopes: ["plans:read"] });
  expect(await server.root.patch(`/v1/api-keys/${key.id}`, { scopes: [] })).toMatchObject(invalid("scopes"));
});

test("a key expires at its moment", async () => {
  server.freeze();
  const key = await server.root.key({ expires_in: 2 });
  server.advance(2 * DAY - 1);
  expect(await statusOf(key)).toBe(200);
  server.advance(1);
  expect((await key.get("/v1/me")).body).toMatchObject({ code: "UNAUTHORIZED", error: "Key expired" });
  expect((await server.root.get(`/v1/api-keys/${key.id}`)).data.status).toBe("expired");
});

describe("regenerate", () => {
  const regenerate = async (key, body) =>
    key.withSecret((await act(key, "regenerate", body)).data.api_secret);

  test("ends the old secret at once", async () => {
    const old = await server.root.key();
    expect(await statusOf(old)).toBe(200);
    const fresh = await regenerate(old);
    expect([await statusOf(old), await statusOf(fresh)]).toEqual([401, 200]);
  });

  test("or after its grace, which a later regenerate cuts short", async () => {
    server.freeze();
    const first = await server.root.key();
    const second = await regenerate(first, { grace_seconds: 60 });
    server.advance(59_999);
    expect([await statusOf(first), await statusOf(second)]).toEqual([200, 200]);
    server.advance(1);
    expect(await statusOf(first)).toBe(401);
    const third = await regenerate(second, { grace_seconds: 604_800 });
    const fourth = await regenerate(third);
    expect([await statusOf(second), await statusOf(third), await statusOf(fourth)]).toEqual([401, 401, 200]);
    expect(await act(first, "regenerate", { grace_seconds: 604_801 })).toMatchObject(
      invalid("grace_seconds"),
    );
  });
});

test("revoking is final", async () => {
  const key = await server.root.key();
  expect((await act(key, "revoke", { reason: "leaked" })).data).toMatchObject({
    status: "revoked",
    revoked_reason: "leaked",
  });
  expect((await key.get("/v1/me")).body).toMatchObject({ code: "FORBIDDEN", error: "Key revoked" });
  expect((await act(key, "revoke", { reason: "again" })).data.revoked_reason).toBe("leaked");
  expect(await act(key, "regenerate")).toMatchObject(refused(409, "CONFLICT"));
  expect(await server.root.patch(`/v1/api-keys/${key.id}`, { expires_in: 0 })).toMatchObject(
    refused(409, "CONFLICT"),
  );
});

test("a revoke holds from the moment that it returns, while the key is being loaded", async () => {
  for (let trial = 0; trial < 60; trial++) {
    const key = await server.root.key();
    const revoking = act(key, "revoke");
    const racing = Array.from({ length: 4 }, (_, wait) =>
      new Promise((go) => setTimeout(go, wait + (trial % 5))).then(() => statusOf(key)),
    );
    await revoking;
    expect(await statusOf(key)).toBe(403);
    await Promise.all(racing);
    expect(await statusOf(key)).toBe(403);
  }
});

test("a warm request makes no query", async () => {
  const key = await server.root.key({ rate_limit_tier: "starter", ip_whitelist: ["127.0.0.1"] });
  const bound = await server.root.key({
    domain_ids: [(await server.root.domain()).id],
    dns_records: [{ name: "@" }],
  });
  await key.get("/v1/me");
  await bound.get("/v1/me");
  const blocker = new pg.Client(server.databaseUrl);
  await blocker.connect();
  const { rows } = await blocker.query(
    "select string_agg(tablename, ',') as all from pg_tables where schemaname = 'public'",
  );
  await server.root.get("/v1/api-keys");
  await blocker.query(`begin; lock table api_keys, ${rows[0].all}`);
  // Any query would now wait until the test timed out.
  expect((await key.get("/v1/me", { nonce: "0123456789abcdef" })).status).toBe(200);
  expect((await key.post("/v1/plans", {}, { nonce: "0123456789abcdeg" })).status).toBe(400);
  expect([(await bound.get("/v1/me")).status, (await bound.get("/v1/plans")).status]).toEqual([200, 403]);
  await blocker.end();
});

test("a secret copied to another row does not open", async () => {
  const [mine, theirs] = [await server.root.key(), await server.root.key()];
  await server.sql(
    "update api_keys set secret_sealed = (select secret_sealed from api_keys where id = $1) where id = $2",
    [mine.id, theirs.id],
  );
  const { status, body } = await theirs.withSecret(mine.apiSecret).get("/v1/me");
  expect([status, body.details]).toEqual([
    500,
    `The server's log has the cause, under the request id ${body.request_id}`,
  ]);
  expect(server.takeErrors()).toEqual([expect.stringContaining(body.request_id)]);
  expect((await server.root.get(`/v1/api-keys/${mine.id}/logs`)).status).toBe(200);
});

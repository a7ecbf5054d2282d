import { beforeAll, describe, expect, test } from "vitest";
import { refused } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";
import { newNonce } from "../../helpers/wire.js";

const server = useServer();
const ESCALATION = refused(403, "ESCALATION_REFUSED");

describe("a bounded key", () => {
  const terms = {
    scopes: ["keys:*", "domains:read", "domains:write"],
    rate_limit_tier: "professional",
    ip_whitelist: ["127.0.0.0/24"],
    expires_at: "2090-01-01T00:00:00Z",
    require_nonce: true,
  };
  let call;
  let own;
  beforeAll(async () => {
    own = await server.root.key(terms);
    call = (method, path, body) => own.request(method, `/v1/api-keys${path}`, body, { nonce: newNonce() });
  });

  test("makes its equal, and weaker keys", async () => {
    const weaker = {
      scopes: ["domains:read"],
      ip_whitelist: ["127.0.0.7"],
      expires_at: "2089-01-01",
      environment: "test",
    };
    expect((await call("POST", "", { name: "equal", ...terms })).status).toBe(201);
    expect((await call("POST", "", { name: "weaker", ...terms, ...weaker })).status).toBe(201);
  });

  test.each([
    { scopes: ["domains:delete"] },
    { scopes: ["domains:*"] },
    { scopes: ["*:read"] },
    { scopes: ["*:*"] },
    { preset: "backup_only" },
    { rate_limit_tier: "business" },
    { ip_whitelist: [] },
    { ip_whitelist: ["127.0.0.0/23"] },
    { ip_whitelist: ["127.0.0.1", "::1"] },
    { expires_at: null },
    { expires_at: "2090-01-01T00:00:01Z" },
    { require_nonce: false },
  ])("cannot reach %j in any way", async (excess) => {
    expect(await call("POST", "", { name: "k", ...terms, ...excess })).toMatchObject(ESCALATION);
    expect(await call("PATCH", `/${own.id}`, excess)).toMatchObject(ESCALATION);

    const stronger = await server.root.key({ ...terms, ...excess });
    expect(await call("POST", `/${stronger.id}/regenerate`)).toMatchObject(ESCALATION);
    expect(await call("PATCH", `/${stronger.id}`, terms)).toMatchObject(ESCALATION);
    expect((await server.root.get(`/v1/api-keys/${own.id}`)).data).toMatchObject({
      ...terms,
      expires_at: own.row.expires_at,
    });
  });
});

test("every scope but *:* does not add up to *:*", async () => {
  const key = await server.root.key({
    scopes: (await server.root.get("/v1/scopes")).data.scopes.slice(0, -1),
  });
  expect(await key.post("/v1/api-keys", { name: "k", preset: "full_access" })).toMatchObject(ESCALATION);
});

test("a key makes keys only for its own account and those beneath", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  const [customer, stranger] = [await reseller.account(), await server.root.account()];
  const root = (await server.root.get("/v1/me")).data;
  const makeFor = async (user_id) =>
    (await reseller.post("/v1/api-keys", { name: "k", preset: "standard", user_id })).status;
  expect([await makeFor(customer.id), await makeFor(stranger.id), await makeFor(root.user_id)]).toEqual([
    201, 404, 404,
  ]);
  expect((await reseller.post(`/v1/api-keys/${root.id}/regenerate`)).status).toBe(404);
  expect((await reseller.get("/v1/api-keys")).body.total).toBe(2);
});

test("an account is no way round: administrators need *:*", async () => {
  const key = await server.root.key({ scopes: ["accounts:*", "keys:*"] });
  const [admin, user] = [await server.root.account({ role: "ADMIN" }), await server.root.account()];
  const needsAll = { status: 403, body: { details: "Required scope: *:*" } };
  const password = { password: "another password" };

  for (const id of [admin.id, admin.parent_id]) {
    expect(await key.post(`/v1/accounts/${id}/change-password`, password)).toMatchObject(needsAll);
    expect(await key.patch(`/v1/accounts/${id}`, password)).toMatchObject(needsAll);
  }
  expect(await key.patch(`/v1/accounts/${user.id}`, { role: "ADMIN" })).toMatchObject(needsAll);
  expect(
    await key.post("/v1/accounts", { username: "a", email: "a@a.com", role: "admin", ...password }),
  ).toMatchObject(needsAll);
  expect((await key.post(`/v1/accounts/${user.id}/change-password`, password)).status).toBe(200);
});

describe("a test key", () => {
  test("has data of its own, in which it acts as its live owner", async () => {
    const sandbox = await server.root.key({ environment: "test" });
    const live = await server.root.domain({ name: "both.example.com" });
    const tested = await sandbox.domain({ name: "both.example.com" });
    expect([sandbox.apiKey.slice(0, 8), sandbox.apiSecret.slice(0, 8), tested.user_id]).toEqual([
      "pk_test_",
      "sk_test_",
      live.user_id,
    ]);
    expect((await sandbox.get("/v1/domains")).data).toEqual([tested]);
    expect((await server.root.get(`/v1/domains/${tested.id}`)).status).toBe(404);
    expect((await sandbox.get("/v1/accounts")).data).toEqual([]);
    expect((await sandbox.get("/v1/plans")).data.map(({ slug }) => slug)).toEqual(["default"]);
    expect(
      (await sandbox.post(`/v1/accounts/${live.user_id}/change-password`, { password: "12345678" })).status,
    ).toBe(404);
  });

  test("neither sees nor makes live keys", async () => {
    const sandbox = await server.root.key({ environment: "test" });
    expect(
      await sandbox.post("/v1/api-keys", { name: "k", preset: "standard", environment: "live" }),
    ).toMatchObject(ESCALATION);
    expect((await sandbox.key()).row.environment).toBe("test");
    expect(new Set((await sandbox.get("/v1/api-keys")).data.map(({ environment }) => environment))).toEqual(
      new Set(["test"]),
    );
  });
});

import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { refused, unique } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";
import { hmacHex, newNonce, open, send, sendHttp2 } from "../../helpers/wire.js";

const server = useServer();
const seconds = () => Math.floor(server.now() / 1000);
const meWith = (headers) => server.root.get("/v1/me", { headers });

/** Sends a request whose signature is over `text`, in which TS stands for the timestamp. */
function signedOver(text, method, path, body) {
  const timestamp = `${seconds()}`;
  const signature = hmacHex(server.root.apiSecret, text.replace("TS", timestamp));
  return server.root.request(method, path, body, {
    headers: { "x-timestamp": timestamp, "x-signature": signature },
  });
}

describe("classic signing", () => {
  test("the prefix is not signed, and the query is, as sent", async () => {
    expect((await signedOver("GET/v1/meTS", "GET", "/api/external/v1/me")).status).toBe(200);
    expect((await signedOver("GET/v1/me?b=%2f+&a=1TS", "GET", "/api/external/v1/me?b=%2f+&a=1")).status).toBe(
      200,
    );
    expect((await signedOver("GET/v1/me?a=1&b=2TS", "GET", "/v1/me?b=2&a=1")).status).toBe(401);
  });

  test("the percent-decoded path may be signed, unless it hides a separator", async () => {
    expect(
      (await signedOver("GET/v1/domains/a é?x=%20TS", "GET", "/v1/domains/a%20%C3%A9?x=%20")).status,
    ).toBe(404);
    expect((await signedOver("GET/v1/domains/a/bTS", "GET", "/v1/domains/a%2Fb")).status).toBe(401);
  });

  test("upper-case hex and repeats are accepted", async () => {
    const headers = server.root.sign("GET", "/v1/me");
    headers["x-signature"] = headers["x-signature"].toUpperCase();
    expect([(await meWith(headers)).status, (await meWith(headers)).status]).toEqual([200, 200]);
  });

  test("a DELETE's body is unsigned, and so is ignored", async () => {
    const [meant, other] = [await server.root.domain(), await server.root.domain()];
    expect((await server.root.delete(`/v1/domains/${meant.id}`, { id: other.id })).data).toEqual({
      id: meant.id,
    });
    expect((await server.root.delete(`/v1/domains/${other.id}`, "not JSON")).status).toBe(200);
  });

  test("a compressed body is signed before compression", async () => {
    const json = JSON.stringify({ name: unique("plan") });
    const post = (signed) =>
      server.root.post("/v1/plans", gzipSync(json), {
        headers: { "content-encoding": "gzip", ...server.root.sign("POST", "/v1/plans", signed) },
      });
    expect((await post(json)).status).toBe(201);
    expect((await post(gzipSync(json))).status).toBe(401);
  });
});

describe("headers", () => {
  test.each([
    ["x-api-key", "", "MISSING_API_KEY", "X-API-Key"],
    ["x-timestamp", "", "MISSING_TIMESTAMP", "X-Timestamp"],
    ["x-signature", "", "MISSING_SIGNATURE", "X-Signature"],
    ["x-api-key", "pk_live_short", "INVALID_KEY_FORMAT", "32 letters"],
    ["x-api-key", `sk_live_${"a".repeat(48)}`, "INVALID_KEY_FORMAT", "holds a secret"],
    ["x-api-key", `pk_live_${"a".repeat(32)}`, "INVALID_API_KEY", "no such key"],
    ["x-timestamp", "1709827200000", "INVALID_TIMESTAMP", "milliseconds"],
    ["x-timestamp", "01709827200", "INVALID_TIMESTAMP", "ten digits"],
    ["x-timestamp", "1709827200.5", "INVALID_TIMESTAMP", "ten digits"],
    ["x-signature", Buffer.alloc(32, 7).toString("base64"), "INVALID_SIGNATURE", "base64"],
    ["x-signature", "abc", "INVALID_SIGNATURE", "64 hex digits"],
    ["x-nonce", "short", "INVALID_SIGNATURE", "X-Nonce"],
  ])("%s: %s", async (name, value, reason, advice) => {
    const { status, body } = await meWith({ [name]: value });
    expect({ status, ...body }).toMatchObject({
      code: "UNAUTHORIZED",
      reason,
      details: expect.stringContaining(advice),
    });
    expect(status).toBe(401);
  });

  test.each(["x-api-key", "x-timestamp", "x-signature", "x-nonce"])("%s twice is refused", async (name) => {
    for (const transport of [send, sendHttp2]) {
      const headers = server.root.sign("GET", "/v1/me", "", { nonce: newNonce() });
      headers[name] = [headers[name], headers[name]];
      const { status, body } = await transport(server, { method: "GET", path: "/v1/me", headers });
      expect([status, body.details]).toEqual([401, expect.stringContaining("once")]);
    }
  });

  test("the window is 300 s back and 60 s ahead, and a refusal gives the server's time", async () => {
    server.freeze();
    const at = (offset) => meWith(server.root.sign("GET", "/v1/me", "", { timestamp: seconds() + offset }));
    expect([(await at(-300)).status, (await at(60)).status]).toEqual([200, 200]);
    expect(await at(61)).toMatchObject(refused(401, "INVALID_TIMESTAMP"));
    const details = expect.stringContaining(`${seconds()}`);
    expect((await at(-301)).body).toMatchObject({
      reason: "TIMESTAMP_EXPIRED",
      error: "Timestamp too old",
      details,
    });
  });
});

test.each([
  ["GET/api/external/v1/meTS", "GET", "/api/external/v1/me", undefined, "prefix"],
  ["GET/v1/plansTS", "GET", "/v1/plans?limit=1", undefined, "query"],
  ["POST/v1/plansTS", "POST", "/v1/plans", "{}", "body was left out"],
  ["DELETE/v1/plans/xTS{}", "DELETE", "/v1/plans/x", "{}", "DELETE body"],
  ["GET/v1/meTS\n", "GET", "/v1/me", undefined, "trailing newline"],
  ["POST/v1/plansTS{}", "POST", "/v1/plans", "{}\n", "trailing newline"],
  ["get/v1/meTS", "GET", "/v1/me", undefined, "lower case"],
  ["nonsense", "GET", "/v1/me", undefined, "Check the secret"],
  ["POST/v1/plansTS", "POST", "/v1/plans", " ".repeat(65_537), "Check the secret"],
])("a signature over %j is refused with advice", async (text, method, path, body, advice) => {
  const reply = await signedOver(text, method, path, body);
  expect(reply.body).toMatchObject({ error: "Invalid signature", details: expect.stringContaining(advice) });
  expect(reply.bytes.toString()).not.toMatch(/[0-9a-f]{64}/);
});

describe("strict signing", () => {
  test("a nonce passes once per key, even when sent at once", async () => {
    const nonce = newNonce();
    const replies = await Promise.all(Array.from({ length: 10 }, () => server.root.get("/v1/me", { nonce })));
    expect(replies.map(({ reason }) => reason).sort()).toEqual([...Array(9).fill("NONCE_REUSED"), undefined]);
    expect((await (await server.root.key()).get("/v1/me", { nonce })).status).toBe(200);
  });

  test("a forged request does not use up a nonce", async () => {
    const nonce = newNonce();
    await server.root.withSecret("wrong").get("/v1/me", { nonce });
    expect((await server.root.get("/v1/me", { nonce })).status).toBe(200);
  });

  test("it covers a DELETE's body, and cannot be stripped to classic", async () => {
    const headers = server.root.sign("DELETE", "/v1/plans/x", "a", { nonce: newNonce() });
    expect((await server.root.delete("/v1/plans/x", "b", { headers })).reason).toBe("INVALID_SIGNATURE");
    delete headers["x-nonce"];
    expect((await server.root.delete("/v1/plans/x", "a", { headers })).reason).toBe("INVALID_SIGNATURE");
  });

  test("require_nonce accepts nothing else", async () => {
    const key = await server.root.key({ require_nonce: true });
    expect(await key.get("/v1/me")).toMatchObject(refused(401, "NONCE_REQUIRED"));
    expect((await key.get("/v1/me", { nonce: newNonce() })).status).toBe(200);
  });

  test("a replayed write stays refused after a restart, whether or not it succeeded", async () => {
    const writes = [{ name: "kept" }, { name: "" }].map((plan) => {
      const headers = server.root.sign("POST", "/v1/plans", JSON.stringify(plan), { nonce: newNonce() });
      return () => server.root.post("/v1/plans", plan, { headers });
    });
    expect([(await writes[0]()).status, (await writes[1]()).status]).toEqual([201, 400]);
    await server.restart();
    for (const write of writes) expect(await write()).toMatchObject(refused(401, "NONCE_REUSED"));
  });
});

describe("a slow body", () => {
  async function finishAfter(key, meanwhile) {
    const body = JSON.stringify({ name: unique("plan") });
    const headers = { ...key.sign("POST", "/v1/plans", body), expect: "100-continue" };
    const { request, response } = open(server, { method: "POST", path: "/v1/plans", headers });
    await new Promise((resolve) => request.on("continue", resolve));
    await key.get("/v1/me");
    await meanwhile();
    request.end(body);
    return (await response).reason;
  }

  test.each([
    ["POST", "/revoke", "KEY_REVOKED"],
    ["POST", "/regenerate", "INVALID_SIGNATURE"],
    ["DELETE", "", "INVALID_API_KEY"],
  ])("does not outlast %s %s", async (method, action, reason) => {
    const key = await server.root.key();
    expect(await finishAfter(key, () => server.root.request(method, `/v1/api-keys/${key.id}${action}`))).toBe(
      reason,
    );
  });

  test("does not outlast its timestamp", async () => {
    expect(await finishAfter(server.root, () => server.advance(302_000))).toBe("TIMESTAMP_EXPIRED");
  });
});

test("checks run in order, and the body is parsed last", async () => {
  const owner = await server.root.account();
  const key = await server.root.key({
    user_id: owner.id,
    scopes: ["plans:read"],
    ip_whitelist: ["192.0.2.1"],
    expires_in: 1,
  });
  const reason = async (api = key) => (await api.post("/v1/plans", "{not JSON")).reason;
  const edit = (terms) => server.root.patch(`/v1/api-keys/${key.id}`, terms);
  await server.root.post(`/v1/accounts/${owner.id}/suspend`);
  server.advance(86_400_000);

  expect(await reason(key.withSecret("wrong"))).toBe("INVALID_SIGNATURE");
  expect(await reason()).toBe("KEY_EXPIRED");
  await edit({ expires_in: 0 });
  expect(await reason()).toBe("ACCOUNT_SUSPENDED");
  await server.root.post(`/v1/accounts/${owner.id}/unsuspend`);
  expect(await reason()).toBe("IP_NOT_ALLOWED");
  await edit({ ip_whitelist: [] });
  expect((await key.post("/v1/plans", "{not JSON")).body).toEqual({
    status: "error",
    error: "Insufficient permissions",
    code: "FORBIDDEN",
    details: "Required scope: plans:write",
    reason: "INSUFFICIENT_SCOPE",
    message: "Insufficient permissions: Required scope: plans:write",
    request_id: expect.any(String),
  });
  await edit({ scopes: ["plans:write"] });
  expect(await reason()).toBe("MALFORMED_REQUEST");
});

import { randomBytes } from "node:crypto";
import { expect } from "vitest";
import { send, signedHeaders } from "./wire.js";

export const unique = (prefix) => `${prefix}${randomBytes(5).toString("hex")}`;

/**
 * Signed REST calls with one key. `target` has `url`, `ca`, `agent` and `now()`.
 * A body that is a string or a Buffer is sent as it is, and any other as JSON.
 */
export function apiFor(target, credentials) {
  const sign = (method, path, body = "", options = {}) =>
    signedHeaders(credentials, {
      method,
      path,
      body,
      timestamp: Math.floor(target.now() / 1000),
      ...options,
    });

  function request(method, path, content, { headers, nonce, ...options } = {}) {
    const isRaw = content === undefined || typeof content === "string" || Buffer.isBuffer(content);
    const body = isRaw ? content : JSON.stringify(content);
    return send(target, {
      method,
      path,
      body,
      ...options,
      headers: { ...sign(method, path, body, { nonce }), ...headers },
    });
  }

  /** Posts, expects a 201 and returns `data`. */
  async function create(path, body) {
    const reply = await request("POST", path, body);
    expect(reply.status, JSON.stringify(reply.body)).toBe(201);
    return reply.data;
  }

  const api = {
    ...credentials,
    sign,
    request,
    create,
    get: (path, options) => request("GET", path, undefined, options),
    post: (path, body, options) => request("POST", path, body, options),
    put: (path, body, options) => request("PUT", path, body, options),
    patch: (path, body, options) => request("PATCH", path, body, options),
    delete: (path, body, options) => request("DELETE", path, body, options),

    /** A new key, with full access and no limits unless `terms` says otherwise. */
    async key(terms = {}) {
      const row = await create("/v1/api-keys", {
        name: "test",
        scopes: ["*:*"],
        rate_limit_tier: "enterprise",
        ...terms,
      });
      return apiFor(target, { id: row.id, row, apiKey: row.api_key, apiSecret: row.api_secret });
    },
    withSecret: (apiSecret) => apiFor(target, { ...credentials, apiSecret }),
    account(fields = {}) {
      const username = unique("u");
      return create("/v1/accounts", {
        username,
        email: `${username}@example.com`,
        password: "correct horse",
        ...fields,
      });
    },
    plan: (fields = {}) => create("/v1/plans", { name: unique("plan "), ...fields }),
    domain: (fields = {}) => create("/v1/domains", { name: `${unique("d")}.com`, ...fields }),

    /** A new account with a key of its own, as that key's calls plus `owner`. */
    async tenant(fields = {}, terms = {}) {
      const owner = await api.account(fields);
      return { ...(await api.key({ user_id: owner.id, ...terms })), owner };
    },
  };
  return api;
}

/** What a 400 for this field looks like, for `toMatchObject`. */
export const invalid = (field) => ({
  status: 400,
  body: { reason: "INVALID_FIELD", details: expect.stringContaining(field) },
});

export const refused = (status, reason) => ({ status, reason });

// Walks the descriptors, so a new RPC is covered without a line being added here.

import { describe, expect, test } from "vitest";
import { ENDPOINTS } from "../../../src/contract/api.js";
import { ALL_SCOPES, isRequirable } from "../../../src/contract/scopes.js";
import { PROTOCOLS } from "../../helpers/rpc-wire.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const keys = new Map();

function keyWith(scopes) {
  if (!keys.has(`${scopes}`)) keys.set(`${scopes}`, server.root.key({ scopes }));
  return keys.get(`${scopes}`);
}

const allBut = (scope) => ALL_SCOPES.filter((each) => isRequirable(each) && each !== scope && each !== "*:*");

test("only these routes are unsigned, and only these take any key", () => {
  const routes = (filter) =>
    ENDPOINTS.filter(filter)
      .map(({ route }) => route)
      .sort();
  expect(routes(({ signed }) => !signed)).toEqual([
    "GET /health",
    "GET /v1/api-spec",
    "GET /v1/openapi.json",
    "GET /v1/postman-collection",
    "GET /v1/postman-environment",
    "GET /v1/schema.binpb",
  ]);
  expect(routes(({ signed, scope }) => signed && !scope)).toEqual([
    "GET /v1/me",
    "GET /v1/rate-limit",
    "GET /v1/scopes",
    "POST /v1/me/revoke",
  ]);
});

describe.each(Object.entries(PROTOCOLS))("%s", (_, call) => {
  test.each(ENDPOINTS.filter(({ signed }) => signed))("$rpcPath", async (endpoint) => {
    const { root } = server;
    const unsigned = (...request) => ({ ...root.sign(...request), "x-signature": "" });
    expect(await call(server, endpoint, () => ({}))).toBe("MISSING_API_KEY");
    expect(await call(server, endpoint, unsigned)).toBe("MISSING_SIGNATURE");
    expect(await call(server, endpoint, root.withSecret("sk_live_wrong").sign)).toBe("INVALID_SIGNATURE");
    if (endpoint.scope) {
      expect(await call(server, endpoint, (await keyWith(allBut(endpoint.scope))).sign)).toBe(
        "INSUFFICIENT_SCOPE",
      );
    }

    // With its scope alone the call gets through: to a success, or to its handler's own refusal.
    const key = endpoint.scope ? keyWith([endpoint.scope]) : root.key({ scopes: ["license:read"] });
    const reason = await call(server, endpoint, (await key).sign);
    expect([undefined, "INVALID_FIELD", "NOT_FOUND", "CONFLICT"]).toContain(reason);
  });
});

import { describe, expect, test } from "vitest";
import { readSettings } from "../../../src/app/settings.js";
import { signedIn } from "../../helpers/console.js";
import { useServer } from "../../helpers/server.js";
import { send, sendHttp2 } from "../../helpers/wire.js";

const server = useServer();
const origin = "https://app.example.com";
const LIST = "/panelgate.v1.KeyService/ListKeys";

const permissionsIn = ({ headers }) =>
  Object.keys(headers).filter((name) => name.startsWith("access-control"));
const preflight = (path, from = origin, transport = send) =>
  transport(server, {
    method: "OPTIONS",
    path,
    headers: {
      origin: from,
      "access-control-request-method": "POST",
      "access-control-request-headers": "x-api-key, x-panelgate-console",
    },
  });

test("no origin is allowed by default, and the refusal names the setting", async () => {
  const reply = await preflight(LIST);
  expect([reply.status, reply.body.details]).toEqual([403, `"${origin}" is not in --allowed-origins`]);
  expect(permissionsIn(reply)).toEqual([]);
  expect(permissionsIn(await server.root.get("/v1/me", { headers: { origin } }))).toEqual([]);
});

test.each(["*", "null", "app.example.com", "https://*.example.com", `${origin}/page`, "https://a@b.example"])(
  "%s is no origin",
  (allowedOrigins) => expect(() => readSettings({ allowedOrigins }, {})).toThrow(/origins such as https/),
);

describe("with a list of origins", () => {
  const listing = "HTTPS://App.Example.com:443/, http://localhost:5173";

  test("their preflights pass, without credentials or the console's header", async () => {
    await server.restart({ allowedOrigins: listing });
    for (const transport of [send, sendHttp2])
      for (const path of [LIST, "/api/external/v1/domains"]) {
        const { status, headers } = await preflight(path, origin, transport);
        expect([status, headers["access-control-allow-origin"]]).toEqual([204, origin]);
        expect(headers["access-control-allow-headers"]).toContain("x-signature");
        expect(headers["access-control-allow-headers"]).not.toMatch(/console|\*/);
        expect(headers).not.toHaveProperty("access-control-allow-credentials");
      }
  });

  test("their pages may read replies and refusals", async () => {
    const shared = { headers: { "access-control-allow-origin": origin, vary: "origin" } };
    expect(await server.root.get("/v1/me", { headers: { origin } })).toMatchObject(shared);
    expect(await send(server, { path: "/v1/me", headers: { origin } })).toMatchObject(shared);
  });

  test("no other origin's may", async () => {
    for (const other of [`${origin}.example.org`, `${origin}:8443`, "http://app.example.com", "null"]) {
      expect(permissionsIn(await preflight(LIST, other))).toEqual([]);
      expect(permissionsIn(await server.root.get("/v1/me", { headers: { origin: other } }))).toEqual([]);
    }
  });

  test("the console stays closed to them", async () => {
    expect(permissionsIn(await preflight("/panelgate.console.v1.ConsoleService/SignIn"))).toEqual([]);
    const person = await signedIn(server);
    const reply = await person.call("KeyService/ListKeys", {}, { origin, "sec-fetch-site": "same-site" });
    expect(reply.reason).toBe("NOT_PERMITTED");
  });
});

import { Validator } from "@seriousme/openapi-schema-validator";
import { Ajv2020 } from "ajv/dist/2020.js";
import addFormats from "ajv-formats";
import { beforeAll, describe, expect, test } from "vitest";
import { ENDPOINTS } from "../../../src/contract/api.js";
import { buildOpenApi } from "../../../src/gateway/discovery/openapi.js";
import { expectDocumented } from "../../helpers/openapi.js";
import { SOME_ID } from "../../helpers/rpc-wire.js";
import { useServer } from "../../helpers/server.js";
import { send } from "../../helpers/wire.js";

const server = useServer();
let document;
beforeAll(async () => {
  document = (await send(server, { path: "/v1/openapi.json" })).body;
});

const operations = () => Object.values(document.paths).flatMap(Object.values);

async function checked(method, path, body, api = server.root) {
  return expectDocumented(method, path, await api.request(method, path, body));
}

describe("the document", () => {
  test("is valid OpenAPI 3.1, and is the one that replies are checked against", async () => {
    const validator = new Validator();
    expect(await validator.validate(structuredClone(document))).toEqual({ valid: true });
    expect(validator.version).toBe("3.1");
    expect(document).toEqual(JSON.parse(JSON.stringify(buildOpenApi(ENDPOINTS))));
  });

  // OpenAPI's own schema does not look inside a Schema Object.
  test("holds only valid JSON Schema", () => {
    const ajv = new Ajv2020();
    const schemas = Object.values(document.components.schemas);
    JSON.stringify(document.paths, (key, value) => (key === "schema" ? void schemas.push(value) : value));
    expect(schemas.length).toBeGreaterThan(ENDPOINTS.length);
    expect(schemas.filter((schema) => !ajv.validateSchema(schema))).toEqual([]);
  });

  test("has one operation per RPC, each with an id of its own and its path's parameters", () => {
    expect(
      operations()
        .map((each) => each["x-rpc"])
        .sort(),
    ).toEqual(ENDPOINTS.map(({ rpcPath }) => rpcPath).sort());
    expect(new Set(operations().map(({ operationId }) => operationId)).size).toBe(ENDPOINTS.length);
    for (const [path, item] of Object.entries(document.paths)) {
      for (const { parameters } of Object.values(item)) {
        const declared = parameters.filter((each) => each.in === "path").map(({ name }) => `{${name}}`);
        expect(declared).toEqual(path.match(/\{\w+\}/g) ?? []);
      }
    }
  });

  test("refers to one schema for every error", () => {
    const schemas = Object.values(document.components.responses).map(
      (each) => each.content["application/json"].schema,
    );
    expect(new Set(schemas.map(JSON.stringify))).toEqual(new Set(['{"$ref":"#/components/schemas/Error"}']));
  });

  test("states scopes and comments", () => {
    expect(document.paths["/health"].get.security).toEqual([]);
    expect(document.paths["/v1/domains"].post.security[0]["X-API-Key"]).toEqual(["domains:write"]);
    expect(document.components.schemas.Domain.properties.user_id.description).toBe(
      "The account that owns it.",
    );
  });

  test.each([
    [{ name: "agreed.example", php_version: "8.4", web_server: "apache" }, true],
    [{}, false],
    [{ name: "a.example", php_version: "eight" }, false],
    [{ name: "a.example", web_server: "iis" }, false],
    [{ name: "a.example", user_id: "me" }, false],
  ])("agrees with the server on the body %j", async (body, isValid) => {
    const { schema } = document.paths["/v1/domains"].post.requestBody.content["application/json"];
    const ajv = addFormats(new Ajv2020({ strict: false }));
    expect(ajv.validate({ ...schema, components: document.components }, body)).toBe(isValid);
    expect((await checked("POST", "/v1/domains", body)).status).toBe(isValid ? 201 : 400);
  });
});

describe("real replies match it", () => {
  test("through a resource's life, with each refusal on the way", async () => {
    const { id } = (await checked("POST", "/v1/domains", { name: "life.example" })).data;
    const weak = await server.root.key({ scopes: ["plans:read"] });
    const statuses = [
      await checked("GET", "/v1/domains?limit=1"),
      await checked("PATCH", `/v1/domains/${id}`, { php_version: "8.2" }),
      await checked("POST", "/v1/api-keys", { name: "k", preset: "read_only", expires_in: 1 }),
      await checked("POST", "/v1/domains", "{"),
      await checked("GET", "/v1/domains", undefined, server.root.withSecret("wrong")),
      await checked("GET", "/v1/domains", undefined, weak),
      await checked("POST", "/v1/domains", { name: "life.example" }),
      await checked("POST", "/v1/domains", " ".repeat(1024 * 1024 + 1)),
      await checked("DELETE", `/v1/domains/${id}`),
      await checked("GET", `/v1/domains/${id}`),
    ].map(({ status }) => status);
    expect(statuses).toEqual([200, 200, 201, 400, 401, 403, 409, 413, 200, 404]);
  });

  test.each(["/v1/me", "/v1/domains"])("with warnings, on %s", async (path) => {
    expect((await checked("GET", `${path}?colour=red`)).body.warnings).toEqual([
      expect.stringContaining("colour"),
    ]);
  });

  test("at a rate limit", async () => {
    const starter = await server.root.key({ rate_limit_tier: "starter" });
    server.freeze();
    for (let count = 0; count < 60; count++) await starter.get("/v1/me");
    expect((await checked("GET", "/v1/me", undefined, starter)).status).toBe(429);
  });

  test.each(ENDPOINTS.filter(({ write }) => !write))("on $route", async ({ path }) => {
    await checked("GET", path.replace(/\{\w+\}/g, SOME_ID));
  });

  test("and a wrong reply does not", async () => {
    const domain = await server.root.domain();
    const path = `/v1/domains/${domain.id}`;
    const reply = await server.root.get(path);
    const having = (fields) => ({ ...reply, body: { status: "success", data: { ...domain, ...fields } } });
    expectDocumented("GET", "/v1/domains/{id}", having({}));
    for (const fields of [
      { extra: 1 },
      { id: undefined },
      { id: null },
      { status: "ACTIVE" },
      { created_at: "now" },
    ]) {
      expect(() => expectDocumented("GET", path, having(fields))).toThrow(/answered 200 with/);
    }
    expect(() => expectDocumented("GET", path, { ...reply, status: 201 })).toThrow(/does not list/);
    expect(() => expectDocumented("PUT", path, reply)).toThrow(/no such route/);
    const missing = await server.root.get(`/v1/domains/${SOME_ID}`);
    expect(() => expectDocumented("GET", path, { ...missing, status: 403 })).toThrow(/answered 403 with/);
  });
});

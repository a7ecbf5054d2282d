import { beforeAll, expect, test } from "vitest";
import { ENDPOINTS } from "../../../src/contract/api.js";
import { useServer } from "../../helpers/server.js";
import { send } from "../../helpers/wire.js";

const server = useServer();
let spec;
beforeAll(async () => {
  spec = (await send(server, { path: "/api/external/v1/api-spec" })).data;
});

const find = (method, path) => spec.endpoints.find((each) => each.method === method && each.path === path);
const names = (fields) => fields.map(({ name }) => name);

test("lists every RPC once, in categories whose counts add up", () => {
  expect(spec).toMatchObject({
    title: "Panelgate API",
    base_url: "/api/external",
    auth: { type: "hmac-sha256" },
  });
  expect(spec.endpoints.map(({ rpc }) => rpc).sort()).toEqual(ENDPOINTS.map(({ rpcPath }) => rpcPath).sort());
  expect(spec.categories[0].name).toBe("Core");
  for (const { name, description, count } of spec.categories) {
    expect(description, name).not.toBe("");
    expect(spec.endpoints.filter(({ category }) => category === name)).toHaveLength(count);
  }
  expect(spec.categories.reduce((sum, { count }) => sum + count, 0)).toBe(ENDPOINTS.length);
});

test("puts the routes that need no scope under Core", () => {
  for (const path of [
    "/health",
    "/v1/me",
    "/v1/rate-limit",
    "/v1/scopes",
    "/v1/api-spec",
    "/v1/openapi.json",
  ]) {
    expect(find("GET", path).category, path).toBe("Core");
  }
  expect(find("GET", "/v1/api-keys").category).toBe("API Keys");
  expect(find("GET", "/health").auth).toEqual({
    required: false,
    type: "none",
    scopes: [],
    bound_keys: true,
  });
  expect(find("GET", "/v1/me").auth).toEqual({
    required: true,
    type: "hmac-sha256",
    scopes: [],
    bound_keys: true,
  });
  expect(find("GET", "/v1/accounts").auth.bound_keys).toBe(false);
});

test("describes a route with the proto's comments", () => {
  const endpoint = find("POST", "/v1/domains");
  expect(endpoint).toMatchObject({
    rpc: "/panelgate.v1.DomainService/CreateDomain",
    category: "Domains",
    summary: expect.stringMatching(/^Adds a domain[^.]*\.$/),
    description: expect.stringContaining("another account's domain"),
    auth: { required: true, scopes: ["domains:write"] },
    request: {
      path_params: [],
      query_params: [],
      body: { content_type: "application/json", required: true },
    },
  });
  expect(endpoint.request.body.fields).toEqual(
    expect.arrayContaining([
      {
        name: "name",
        type: "string",
        required: true,
        description: expect.stringContaining("`domain`"),
        enum: [],
      },
      expect.objectContaining({ name: "user_id", type: "uuid", required: false }),
      expect.objectContaining({
        name: "web_server",
        enum: ["nginx", "nginx_only", "apache", "nginx_apache"],
      }),
    ]),
  );
});

test("places each field in the path, the query or the body", () => {
  const { request } = find("GET", "/v1/accounts/{id}/domains");
  expect([names(request.path_params), names(request.query_params)]).toEqual([
    ["id"],
    ["limit", "cursor", "page"],
  ]);
  expect(names(find("POST", "/v1/domains/{id}/suspend").request.body.fields)).toEqual(["reason"]);
  expect(find("POST", "/v1/domains/{id}/unsuspend").request.body).toEqual({
    content_type: "none",
    required: false,
    fields: [],
  });
});

test("knows the upload's form, and the one DELETE with a body", () => {
  const upload = find("POST", "/v1/files/upload").request.body;
  expect(upload).toMatchObject({ content_type: "multipart/form-data", required: true });
  expect(names(upload.fields)).toEqual(expect.arrayContaining(["file", "user_id", "target_path"]));
  expect(names(find("DELETE", "/v1/files").request.body.fields)).toContain("paths");
});

test("an upload in JSON, with the listed fields, stores its file", async () => {
  const { fields } = find("POST", "/v1/files/upload").request.body;
  expect(names(fields)).toContain("filename");
  expect(fields.find(({ name }) => name === "file").description).toMatch(/JSON.*base64/);
  const tenant = await server.root.tenant();
  await tenant.post("/v1/files/upload", { file: btoa("hello"), filename: "a.txt", target_path: "docs" });
  expect(String((await tenant.get("/v1/files/download?path=docs/a.txt")).bytes)).toBe("hello");
});

test("describes the replies that the server sends", async () => {
  const { id } = await server.root.domain();
  const seen = { array: 0, object: 0, none: 0 };
  for (const { method, path, response } of spec.endpoints) {
    expect(Object.keys(seen), path).toContain(response.data_type);
    if (method !== "GET" || (response.data_type === "none" && response.fields.length === 0)) continue;
    const { status, body } = await server.root.get(path.replace(/\{\w+\}/g, id));
    if (status !== 200) continue;
    expect(Array.isArray(body.data), path).toBe(response.data_type === "array");
    const item = { array: body.data?.[0], object: body.data, none: body }[response.data_type];
    if (typeof item !== "object") continue;
    expect(names(response.fields), path).toEqual(Object.keys(item));
    seen[response.data_type]++;
  }
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(0);
  expect(find("GET", "/v1/files/download").response).toEqual({ data_type: "none", fields: [] });
});

test("gives every field a description, and a type that an MCP tool's schema can take", () => {
  for (const { request, rpc } of spec.endpoints) {
    for (const field of [...request.path_params, ...request.query_params, ...request.body.fields]) {
      expect(field.type).toMatch(/^(uuid|string|integer|number|boolean|array|object)$/);
      expect(field.description, `${rpc} ${field.name}`).not.toBe("");
    }
  }
});

test.each(ENDPOINTS.filter(({ rpc }) => rpc.parent.name === "DiscoveryService"))(
  "$path needs no key, and ignores the Host header",
  async ({ path }) => {
    // A new server, so that this request is the one that builds the document.
    await server.restart();
    const headers = { host: "localhost:4444", "x-forwarded-host": "localhost:4444" };
    const reply = await send(server, { path, headers });
    expect(reply.status).toBe(200);
    expect(reply.bytes.includes(":4444")).toBe(false);
  },
);

test("the Postman environment has the public URL, when one is set", async () => {
  await server.restart({ publicUrl: "https://panel.example/" });
  const { values } = (await send(server, { path: "/v1/postman-environment" })).body;
  expect(values[0]).toMatchObject({ key: "base_url", value: "https://panel.example/api/external" });
});

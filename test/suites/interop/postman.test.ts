import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { ENDPOINTS } from "../../../src/contract/api.js";
import { installed, runProgram } from "../../helpers/programs.js";
import { useServer } from "../../helpers/server.js";
import { send } from "../../helpers/wire.js";

const server = useServer();
const NEWMAN = installed("test/suites/interop/newman/node_modules/.bin/newman");

let collection;
let environment;
beforeAll(async () => {
  collection = (await send(server, { path: "/v1/postman-collection" })).body;
  environment = (await send(server, { path: "/v1/postman-environment" })).body;
});

const allItems = () => collection.item.flatMap(({ item }) => item);

/** One of the collection's requests, filled in as a user would. */
function filled(route, { values = {}, raw } = {}) {
  const { rpc } = ENDPOINTS.find((endpoint) => endpoint.route === route);
  const item = structuredClone(allItems().find(({ name }) => name === rpc.name));
  const { url, body } = item.request;
  for (const entry of [...url.variable, ...url.query, ...(body?.formdata ?? [])]) {
    const value = values[entry.key];
    if (value !== undefined)
      Object.assign(entry, { [entry.type === "file" ? "src" : "value"]: value, disabled: false });
  }
  if (raw)
    item.request.body = { ...body, mode: "raw", raw: typeof raw === "string" ? raw : JSON.stringify(raw) };
  return item;
}

/** Runs items under the collection's script, and returns the replies and the script's errors. */
async function newman(items, api, variables = {}) {
  const file = (name) => join(server.dataDir, name);
  const given = {
    base_url: `${server.url}/api/external`,
    api_key: api.apiKey,
    api_secret: api.apiSecret,
    ...variables,
  };
  writeFileSync(file("collection.json"), JSON.stringify({ ...collection, item: items }));
  writeFileSync(file("environment.json"), JSON.stringify(environment));
  const args = [
    ...["run", "collection.json", "--environment", "environment.json", "--ssl-extra-ca-certs", "tls.crt"],
    ...["--reporters", "json", "--reporter-json-export", "report.json"],
    ...Object.entries(given).flatMap(([name, value]) => ["--env-var", `${name}=${value}`]),
  ];
  await runProgram(process.execPath, [NEWMAN, ...args], { cwd: server.dataDir, env: {} });

  const { executions, failures } = JSON.parse(readFileSync(file("report.json"), "utf8")).run;
  const replies = executions.map(({ item, response }) => {
    const isJson = response.header.some(({ value }) => value.startsWith("application/json"));
    return {
      name: item.name,
      status: response.code,
      body: isJson && JSON.parse(Buffer.from(response.stream.data)),
    };
  });
  return { replies, errors: failures.map(({ error }) => error.message) };
}

test("the environment has the three variables, and no secret", () => {
  expect(environment.values).toMatchObject([
    { key: "base_url", value: `https://localhost:${server.port}/api/external` },
    { key: "api_key", value: "" },
    { key: "api_secret", value: "", type: "secret" },
  ]);
});

test("every request in the collection is signed rightly as it comes", async () => {
  // The scope is checked after the signature, so this key proves each signature and changes nothing.
  const { replies, errors } = await newman(
    collection.item,
    await server.root.key({ scopes: ["bandwidth:read"] }),
  );
  expect(errors).toEqual([]);
  expect(replies.map(({ name }) => name).sort()).toEqual(ENDPOINTS.map(({ rpc }) => rpc.name).sort());
  const passed = ({ name, status, body }) =>
    name === "RevokeCurrentKey"
      ? body.reason === "INVALID_FIELD"
      : status === 200 || ["INSUFFICIENT_SCOPE", "NOT_FOUND"].includes(body.reason);
  expect(replies.filter((reply) => !passed(reply))).toEqual([]);
}, 180_000);

test("the script signs what is sent, strictly", async () => {
  const tenant = await server.root.tenant({}, { require_nonce: true });
  const [kept, doomed] = [
    await server.root.domain({ user_id: tenant.owner.id }),
    await server.root.domain({ user_id: tenant.owner.id }),
  ];
  const text = "Zoë's 東京 🚀 // 100% {{unknown}} & more #1";
  const { replies, errors } = await newman(
    [
      filled("POST /v1/domains", { raw: { name: "{{label}}-{{$guid}}.example" } }),
      filled("POST /v1/domains/{id}/suspend", {
        values: { id: "{{domain_id}}" },
        raw: `{\r\n  // Why\r\n  "reason": ${JSON.stringify(text)} /* for the record */\r\n}`,
      }),
      filled("GET /v1/domains", { values: { limit: "{{one}}", user_id: tenant.owner.id } }),
      filled("GET /v1/domains", { values: { user_id: "{{text}}" }, raw: { ignored: true } }),
      filled("GET /v1/domains", { values: { user_id: "{{$guid}}" } }),
      filled("GET /v1/domains/{id}", { values: { id: "é /?'{{$randomInt}}" } }),
      filled("DELETE /v1/domains/{id}", { values: { id: doomed.id }, raw: { ignored: "{{$guid}}" } }),
    ],
    tenant,
    {
      base_url: `${server.url}/api/external/`,
      label: "{{inner}}",
      inner: "nested",
      domain_id: kept.id,
      one: "1",
      text,
    },
  );
  expect(errors).toEqual([]);
  expect(replies).toMatchObject([
    { status: 201, body: { data: { domain: expect.stringMatching(/^nested-[0-9a-f-]{36}\.example$/) } } },
    { status: 200, body: { data: { id: kept.id, suspension_reason: text } } },
    { status: 200, body: { data: [{ id: kept.id }], total: 3 } },
    { status: 400, body: { details: expect.stringContaining(text) } },
    { status: 200, body: { total: 0 } },
    { status: 404, body: { reason: "NOT_FOUND" } },
    { status: 200, body: { data: { id: doomed.id } } },
  ]);
});

test("a file is uploaded as multipart, and deleted by a body that is signed", async () => {
  const tenant = await server.root.tenant();
  const home = `/home/${tenant.owner.username}`;
  const content = Buffer.from("Zoë {{$guid}}\r\n\0\xff");
  for (const name of ["kept.bin", "doomed.bin"]) writeFileSync(join(server.dataDir, name), content);
  const upload = (file) => filled("POST /v1/files/upload", { values: { file, target_path: "{{home}}" } });

  const removal = filled("DELETE /v1/files", { raw: { paths: ["{{home}}/doomed.bin"], permanent: true } });
  const { replies } = await newman([upload("kept.bin"), upload("doomed.bin"), removal], tenant, { home });
  expect(replies).toMatchObject([{ status: 200 }, { status: 200 }, { status: 200 }]);
  expect((await tenant.get(`/v1/files/download?path=${home}/kept.bin`)).bytes).toEqual(content);
  expect((await tenant.get(`/v1/files/download?path=${home}/doomed.bin`)).status).toBe(404);
});

test("without credentials, the script says what to fill in", async () => {
  const items = [filled("GET /health"), filled("GET /v1/me")];
  const { replies, errors } = await newman(items, { apiKey: "", apiSecret: "" }, { base_url: server.url });
  expect(replies.map(({ status }) => status)).toEqual([200, 401]);
  expect(errors).toEqual([expect.stringContaining("fill in api_key and api_secret")]);
});

import { Ajv2020 } from "ajv/dist/2020.js";
import addFormats from "ajv-formats";
import { expect } from "vitest";
import { ENDPOINTS } from "../../src/contract/api.js";
import { buildOpenApi } from "../../src/gateway/discovery/openapi.js";

// The document leaves objects open, so that clients survive new fields. Here an undocumented one fails.
const closed = (_, value) =>
  value?.type === "object" && value.properties ? { ...value, additionalProperties: false } : value;

const document = JSON.parse(JSON.stringify(buildOpenApi(ENDPOINTS)), closed);
const ajv = addFormats(new Ajv2020({ strict: false, allErrors: true })).addSchema(document, "openapi");

const pointer = (...names) =>
  names.map((name) => `/${encodeURIComponent(name.replaceAll("/", "~1"))}`).join("");

/** A literal segment wins over a variable, as "{" sorts after every letter. */
function templateOf(method, path) {
  const bare = path.replace(/^\/api\/external|\?.*/g, "");
  return Object.keys(document.paths)
    .sort()
    .filter((template) => document.paths[template][method])
    .find((template) => new RegExp(`^${template.replace(/\{\w+\}/g, "[^/]+")}$`).test(bare));
}

/**
 * Fails unless a reply from test/helpers/wire.ts is one that the OpenAPI document describes for this
 * request. `path` is the one sent, or a route's template. Returns the reply.
 */
export function expectDocumented(method, path, reply) {
  const label = `${method} ${path} answered ${reply.status}`;
  const verb = method.toLowerCase();
  const template = templateOf(verb, path);
  expect(template, `${label}, and the document has no such route`).toBeDefined();

  const { responses } = document.paths[template][verb];
  const listed = responses[reply.status] ?? (reply.status >= 400 ? responses.default : undefined);
  expect(listed, `${label}, which the document does not list`).toBeDefined();
  const response = listed.$ref ? document.components.responses[listed.$ref.split("/").at(-1)] : listed;

  for (const [name, { required }] of Object.entries(response.headers ?? {})) {
    if (required) expect(reply.headers, label).toHaveProperty(name.toLowerCase());
  }
  if (response.content["application/octet-stream"]) return reply;

  expect(reply.headers["content-type"], label).toMatch(/^application\/json/);
  const place = listed.$ref ?? `#${pointer("paths", template, verb, "responses", `${reply.status}`)}`;
  const validate = ajv.getSchema(`openapi${place}${pointer("content", "application/json", "schema")}`);
  const faults = validate(reply.body) ? [] : validate.errors;
  expect(
    faults.map(({ instancePath, message, params }) => `${instancePath} ${message} ${JSON.stringify(params)}`),
    `${label} with ${JSON.stringify(reply.body)?.slice(0, 500)}`,
  ).toEqual([]);
  if (listed.$ref && listed !== responses.default) {
    expect(response.description.split(/\W+/), `${label} with a reason of another status`).toContain(
      reply.body.reason,
    );
  }
  return reply;
}

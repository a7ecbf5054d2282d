import { categoryOf, listCategories } from "../../contract/categories.js";
import { commentOf, summaryOf } from "../../contract/comments.js";
import type { Endpoint } from "../../contract/endpoints.js";
import { type Parameter, parametersOf } from "../../contract/parameters.js";
import { VERSION } from "../../support/version.js";
import { SIGNING, SIGNING_HEADERS, TITLE } from "./about.js";
import { createSchemas, type Schemas } from "./json-schema.js";
import { errorResponses, errorSchema, responsesOf } from "./openapi-replies.js";

const VARIABLE = /(?<=\{)\w+(?=\})/g;

const SECURITY_HEADERS = {
  ...SIGNING_HEADERS,
  "X-Nonce": "For strict signing: 16 to 64 of A-Z, a-z, 0-9, _ and -, new for each request.",
};

const IDEMPOTENCY_KEY = {
  name: "Idempotency-Key",
  in: "header",
  description: "For 24 hours, a repeat of the request with this value gets the first reply.",
  schema: { type: "string", minLength: 1, maxLength: 255 },
};

function securityOf({ signed, scope }: Endpoint): object[] {
  const classic = { "X-API-Key": scope ? [scope] : [], "X-Timestamp": [], "X-Signature": [] };
  return signed ? [{ ...classic, "X-Nonce": [] }, classic] : [];
}

function operationOf(endpoint: Endpoint, template: string, schemas: Schemas): object {
  const { path, query, body, contentType } = parametersOf(endpoint);
  const pathNames = template.match(VARIABLE) ?? [];
  const describe = ({ name, description, required, field }: Parameter): object => ({
    name,
    description,
    required,
    schema: schemas.ofField(field, "request"),
  });
  return {
    operationId: endpoint.rpc.name,
    tags: [categoryOf(endpoint)],
    summary: summaryOf(endpoint.rpc),
    description: commentOf(endpoint.rpc),
    "x-rpc": endpoint.rpcPath,
    security: securityOf(endpoint),
    parameters: [
      ...path.map((parameter, index) => ({ ...describe(parameter), name: pathNames[index], in: "path" })),
      ...query.map((parameter) => ({ ...describe(parameter), in: "query" })),
      ...(endpoint.write && endpoint.signed ? [{ $ref: "#/components/parameters/IdempotencyKey" }] : []),
    ],
    requestBody: contentType && {
      required: body.some(({ required }) => required),
      content: { [contentType]: { schema: schemas.ofParameters(body) } },
    },
    responses: responsesOf(endpoint, schemas),
  };
}

function pathsOf(endpoints: readonly Endpoint[], schemas: Schemas): object {
  const paths: Record<string, object> = {};
  const templates = new Map<string, string>();
  for (const endpoint of endpoints) {
    // OpenAPI forbids two paths that differ only in their variables' names, so the first names both.
    const shape = endpoint.path.replace(VARIABLE, "");
    const template = templates.get(shape) ?? endpoint.path;
    templates.set(shape, template);
    paths[template] = {
      ...paths[template],
      [endpoint.method.toLowerCase()]: operationOf(endpoint, template, schemas),
    };
  }
  return paths;
}

export function buildOpenApi(served: readonly Endpoint[]): object {
  const categories = listCategories(served);
  const endpoints = categories.flatMap((category) => category.endpoints);
  const schemas = createSchemas();
  const paths = pathsOf(endpoints, schemas);
  const error = errorSchema(schemas);
  return {
    openapi: "3.1.0",
    info: {
      title: TITLE,
      version: VERSION,
      description: SIGNING,
      license: { name: "MIT", identifier: "MIT" },
    },
    // Relative, so that it holds behind any proxy and owes nothing to a request's Host header.
    servers: [{ url: "/" }],
    tags: categories.map(({ name, description }) => ({ name, description })),
    paths,
    components: {
      securitySchemes: Object.fromEntries(
        Object.entries(SECURITY_HEADERS).map(([name, description]) => [
          name,
          { type: "apiKey", in: "header", name, description },
        ]),
      ),
      parameters: { IdempotencyKey: IDEMPOTENCY_KEY },
      responses: errorResponses(endpoints),
      schemas: { ...schemas.named, Error: error },
    },
  };
}

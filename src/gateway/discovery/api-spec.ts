import { Format } from "../../../gen/panelgate/v1/options_pb.js";
import type { GetApiSpecResponse, SpecEndpoint, SpecField, SpecOutput } from "../../../gen/records.js";
import { categoryOf, listCategories } from "../../contract/categories.js";
import { commentOf, summaryOf } from "../../contract/comments.js";
import type { Endpoint } from "../../contract/endpoints.js";
import { spellingsOf } from "../../contract/enums.js";
import { type Field, flatFieldsOf, rowsOf } from "../../contract/fields.js";
import { type Parameter, parametersOf } from "../../contract/parameters.js";
import { PATH_PREFIX } from "../../signing/target.js";
import { VERSION } from "../../support/version.js";
import { SIGNING, SIGNING_HEADERS, TITLE } from "./about.js";
import { JSON_TYPES } from "./json-schema.js";

const AUTH_TYPE = "hmac-sha256";

// The MCP server copies these into JSON Schema, and translates only "uuid".
function typeOf({ list, rule, type }: Field): string {
  if (list) return "array";
  return rule.format === Format.UUID ? "uuid" : JSON_TYPES[type.kind];
}

function describeField({ name, required, description, field }: Parameter): SpecField {
  const values = field.type.kind === "enum" ? spellingsOf(field.type.desc) : [];
  return { name, type: typeOf(field), required, description, enum: values };
}

const describeReplyField = (field: Field): SpecField =>
  describeField({ name: field.name, required: !field.mayBeNull, description: commentOf(field.desc), field });

function describeReply({ download, rpc: { output }, rule }: Endpoint): SpecOutput {
  if (download) return { data_type: "none", fields: [] };
  const row = rowsOf(output)?.type;
  if (!row) {
    return { data_type: rule.bare ? "none" : "object", fields: flatFieldsOf(output).map(describeReplyField) };
  }
  return {
    data_type: "array",
    fields: row.kind === "message" ? flatFieldsOf(row.desc).map(describeReplyField) : [],
  };
}

function describeEndpoint(endpoint: Endpoint): SpecEndpoint {
  const { signed, scope } = endpoint;
  const { path, query, body, contentType } = parametersOf(endpoint);
  return {
    method: endpoint.method,
    path: endpoint.path,
    rpc: endpoint.rpcPath,
    category: categoryOf(endpoint),
    summary: summaryOf(endpoint.rpc),
    description: commentOf(endpoint.rpc),
    auth: {
      required: signed,
      type: signed ? AUTH_TYPE : "none",
      scopes: scope ? [scope] : [],
      bound_keys: !signed || endpoint.rule.boundKeys,
    },
    request: {
      path_params: path.map(describeField),
      query_params: query.map(describeField),
      body: {
        content_type: contentType ?? "none",
        required: body.some(({ required }) => required),
        fields: body.map(describeField),
      },
    },
    response: describeReply(endpoint),
  };
}

export function buildApiSpec(served: readonly Endpoint[]): GetApiSpecResponse {
  const categories = listCategories(served);
  return {
    version: VERSION,
    title: TITLE,
    base_url: PATH_PREFIX,
    auth: { type: AUTH_TYPE, headers: Object.keys(SIGNING_HEADERS), description: SIGNING },
    categories: categories.map(({ endpoints, ...category }) => ({ ...category, count: endpoints.length })),
    endpoints: categories.flatMap(({ endpoints }) => endpoints.map(describeEndpoint)),
  };
}

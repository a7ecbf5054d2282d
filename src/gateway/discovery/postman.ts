import { listCategories } from "../../contract/categories.js";
import { commentOf } from "../../contract/comments.js";
import type { Endpoint } from "../../contract/endpoints.js";
import { spellingsOf } from "../../contract/enums.js";
import type { Field } from "../../contract/fields.js";
import { type Parameter, type Parameters, parametersOf } from "../../contract/parameters.js";
import { VERSION } from "../../support/version.js";
import { TITLE } from "./about.js";
import { JSON_TYPES } from "./json-schema.js";
import { signingScript } from "./postman-script.js";

const BLANKS: Record<string, unknown> = { string: "", integer: 0, number: 0, boolean: false, object: {} };

/** A value to fill in. No text is made up, so running the collection untouched creates no resource. */
function blankOf({ list, type }: Field): unknown {
  return list ? [] : BLANKS[JSON_TYPES[type.kind]];
}

function explain({ description, field: { type } }: Parameter): string {
  return type.kind === "enum" ? `${description} One of ${spellingsOf(type.desc).join(", ")}.` : description;
}

function describe({ rpc, signed, scope }: Endpoint, body: readonly Parameter[]): string {
  const access = scope ? `Needs the scope \`${scope}\`.` : signed ? "Takes any key." : "Needs no key.";
  const fields = body.map(
    (each) => `- \`${each.name}\`${each.required ? " (required)" : ""}: ${explain(each)}`,
  );
  return [commentOf(rpc), access, fields.join("\n")].join("\n\n").trim();
}

const entryOf = (parameter: Parameter): object => ({
  key: parameter.name,
  value: "",
  description: explain(parameter),
  disabled: !parameter.required,
});

function partOf(parameter: Parameter): object {
  return parameter.isFile
    ? { key: parameter.name, type: "file", src: null, description: parameter.description }
    : { ...entryOf(parameter), type: "text" };
}

function urlOf(endpoint: Endpoint, { path, query }: Parameters): object {
  const template = endpoint.path.replace(/\{(\w+)\}/g, ":$1");
  return {
    raw: `{{base_url}}${template}`,
    host: ["{{base_url}}"],
    path: template.split("/").slice(1),
    variable: path.map(entryOf),
    query: query.map(entryOf),
  };
}

/** Any key may revoke itself, and needs no id to. So that running the collection does not, it is a 400 until edited. */
const UNDECIDED: Readonly<Record<string, object>> = { RevokeCurrentKey: { descendants: "true or false" } };

function bodyOf({ rpc }: Endpoint, { body, contentType }: Parameters): object | undefined {
  if (!contentType) return undefined;
  if (contentType === "multipart/form-data") return { mode: "formdata", formdata: body.map(partOf) };
  const fields = body.filter(({ required }) => required).map(({ name, field }) => [name, blankOf(field)]);
  const raw = JSON.stringify(UNDECIDED[rpc.name] ?? Object.fromEntries(fields), null, 2);
  return { mode: "raw", raw, options: { raw: { language: "json" } } };
}

function itemOf(endpoint: Endpoint): object {
  const parameters = parametersOf(endpoint);
  return {
    name: endpoint.rpc.name,
    request: {
      method: endpoint.method,
      description: describe(endpoint, parameters.body),
      url: urlOf(endpoint, parameters),
      body: bodyOf(endpoint, parameters),
    },
  };
}

export function buildCollection(served: readonly Endpoint[]): object {
  return {
    info: {
      name: TITLE,
      version: VERSION,
      description:
        "Set `base_url`, `api_key` and `api_secret` in the Panelgate environment. " +
        "The pre-request script signs each request, and the secret is never sent.",
      schema: "https://schema.getpostman.com/json/collection/v2.1.0/collection.json",
    },
    event: [
      { listen: "prerequest", script: { type: "text/javascript", exec: signingScript(served).split("\n") } },
    ],
    item: listCategories(served).map(({ endpoints, ...folder }) => ({
      ...folder,
      item: endpoints.map(itemOf),
    })),
  };
}

export function buildEnvironment(baseUrl: string): object {
  return {
    name: "Panelgate",
    values: [
      { key: "base_url", value: baseUrl, type: "default", enabled: true },
      { key: "api_key", value: "", type: "default", enabled: true },
      { key: "api_secret", value: "", type: "secret", enabled: true },
    ],
    _postman_variable_scope: "environment",
  };
}

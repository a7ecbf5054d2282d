import { Format } from "../../gen/panelgate/v1/options_pb.js";
import { SETTINGS } from "../app/settings.js";
import { ENDPOINTS } from "../contract/api.js";
import { commentOf, summaryOf } from "../contract/comments.js";
import type { Endpoint } from "../contract/endpoints.js";
import { spellingsOf } from "../contract/enums.js";
import { type Field, flatFieldsOf, rowsOf } from "../contract/fields.js";
import { coreSettings } from "../core/settings.js";
import { groupOf, wordsOf } from "./command-names.js";
import type { ApiCommand, Manifest, Parameter } from "./manifest.js";

const SHORT_FLAGS: Record<string, string> = { php_version: "php", rate_limit_tier: "tier" };
const SECRET_NAME = /(^|_)(password|secret|token|private_key)$/;
const OBVIOUS_NAME = /^(domain|username|name|path|url)$/;
const DESTRUCTIVE_VERB = /^(Delete|Revoke|Regenerate|Empty|RestoreBackup)/;

const LISTS: Record<string, string> = {
  user_id: "/v1/accounts",
  domain_id: "/v1/domains",
  domain_ids: "/v1/domains",
  plan_id: "/v1/plans",
  key_id: "/v1/api-keys",
  created_by_key_id: "/v1/api-keys",
  descendant_of: "/v1/api-keys",
};

const LIST_PATHS = new Set(
  ENDPOINTS.filter(({ method, rpc }) => method === "GET" && rowsOf(rpc.output)).map(({ path }) => path),
);

/** "/v1/domains/{id}" and "/v1/bandwidth/domains/{id}" both take the id of a row of "/v1/domains". */
function listOf({ name, rule }: Field, { path }: Endpoint): string | undefined {
  if (rule.format !== Format.UUID) return undefined;
  const before = `/v1/${new RegExp(`([\\w-]+)/\\{${name}\\}`).exec(path)?.[1]}`;
  return LISTS[name] ?? (LIST_PATHS.has(before) ? before : undefined);
}

function kindOf({ name, type, list, rule }: Field): Parameter["kind"] {
  if (rule.format === Format.PASSWORD || (type.kind === "string" && SECRET_NAME.test(name))) return "secret";
  if (list) return rule.format === Format.TEXT ? "paths" : "list";
  if (type.kind === "boolean") return "switch";
  if (type.kind === "map") return "map";
  return rule.format === Format.TEXT && Number(rule.max) > 4096 ? "text" : "value";
}

function parameterOf(field: Field, endpoint: Endpoint): Parameter {
  const { name, rule, type } = field;
  const choices = type.kind === "enum" ? ` One of: ${spellingsOf(type.desc).join(", ")}.` : "";
  const listedAt = listOf(field, endpoint);
  const parts = type.kind === "message" ? flatFieldsOf(type.desc).map((part) => part.name) : undefined;
  return {
    name,
    parts,
    flags: [name, ...rule.alias, SHORT_FLAGS[name] ?? []].flat().map((flag) => flag.replaceAll("_", "-")),
    kind: kindOf(field),
    required: rule.required,
    help:
      commentOf(field.desc) +
      choices +
      (parts ? ` Each is ${parts.join(":")}.` : "") +
      (listedAt ? " A name will do." : ""),
    listedAt,
  };
}

/** The one value that the command needs, or else the name of what it makes. */
function obviousOf(options: readonly Parameter[], hasArguments: boolean): string | undefined {
  const needed = options.filter(({ required, kind }) => required && kind !== "secret");
  const named = hasArguments ? undefined : needed.find(({ name }) => OBVIOUS_NAME.test(name));
  const found = needed.length === 1 ? needed[0] : named;
  // In "email create example.com" the id of the parent would read as the thing made.
  return found?.kind === "value" && !found.listedAt ? found.flags[0] : undefined;
}

function commandOf(endpoint: Endpoint): ApiCommand {
  const { rpc, method, path, signed, scope, pathFields, download } = endpoint;
  const others = flatFieldsOf(rpc.input).filter((field) => !pathFields.includes(field));
  const options = others.map((field) => parameterOf(field, endpoint));
  return {
    words: wordsOf(rpc),
    rpc: rpc.name,
    method,
    path,
    signed,
    scope,
    summary: summaryOf(rpc),
    description: commentOf(rpc),
    positionals: pathFields.map((field) => parameterOf(field, endpoint)),
    options,
    obvious: obviousOf(options, pathFields.length > 0),
    fieldsInBody: endpoint.readsBody,
    download,
    destructive: method === "DELETE" || DESTRUCTIVE_VERB.test(rpc.name),
  };
}

/** One command for every RPC. */
export function deriveManifest(): Manifest {
  const groups = ENDPOINTS.map(({ rpc }) => [groupOf(rpc.parent), summaryOf(rpc.parent)]);
  return {
    groups: { ...Object.fromEntries(groups), service: "The services that the operator listed." },
    commands: ENDPOINTS.map(commandOf),
    settings: Object.fromEntries(Object.entries(SETTINGS).filter(([name]) => !(name in coreSettings))),
  };
}

import { isDeepStrictEqual } from "node:util";
import type { DescMessage } from "@bufbuild/protobuf";
import { Format } from "../../gen/panelgate/v1/options_pb.js";
import { memoize } from "../support/memoize.js";
import { ApiError, invalidField } from "./api-error.js";
import type { Endpoint } from "./endpoints.js";
import { type Field, fieldsOf, flatFieldsOf } from "./fields.js";
import { splitTokens } from "./read-list.js";
import { numberAsText, readString, UUID } from "./read-string.js";
import { readBoolean, readBytes, readEnum, readInteger, readNumber, readTime } from "./read-value.js";
import { asSeen } from "./unseen.js";

export type PlainRecord = Record<string, unknown>;

/** Protobuf's JSON may give an enum as its number. REST may not: `"role": 3` must not make an ADMIN. */
export type Dialect = "rest" | "protobuf";

const DEFAULT_MAX_ITEMS = 256;
const ZERO_VALUES: Record<string, unknown> = {
  string: "",
  integer: 0,
  number: 0,
  boolean: false,
  bytes: new Uint8Array(),
  map: Object.freeze({}),
};

export const namesOf: (field: Field) => readonly string[] = memoize((field) => [
  ...new Set([field.name, field.desc.jsonName, ...field.rule.alias]),
]);

export function isObject(value: unknown): value is PlainRecord {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function readObject(value: unknown, name: string): PlainRecord {
  if (isObject(value)) return value;
  // PHP encodes an empty map as [].
  if (Array.isArray(value) && value.length === 0) return {};
  throw invalidField(name, "must be a JSON object");
}

function checkCount(count: number, field: Field, name: string): void {
  const max = field.rule.maxItems ?? DEFAULT_MAX_ITEMS;
  if (count > max) throw invalidField(name, `must have ${max} entries at most, not ${count}`);
}

function readText(value: unknown, field: Field, name: string): string {
  // Versions, modes and cron fields have a pattern, and are often sent as numbers.
  const text = typeof value === "number" && field.rule.pattern ? numberAsText(value, field.rule) : value;
  if (typeof text !== "string") throw invalidField(name, "must be a string");
  return readString(text, field.rule, name);
}

function readMap(value: unknown, field: Field, name: string): PlainRecord {
  const entries = Object.entries(readObject(value, name)).sort(([a], [b]) => (a < b ? -1 : 1));
  checkCount(entries.length, field, name);
  return Object.fromEntries(entries.map((entry) => entry.map((text) => readText(text, field, name))));
}

function readSingle(value: unknown, field: Field, name: string, dialect: Dialect): unknown {
  const { type } = field;
  switch (type.kind) {
    case "string":
      return readText(value, field, name);
    case "integer":
      return readInteger(value, type.bits, field.rule, name);
    case "number":
      return readNumber(value, name);
    case "boolean":
      return readBoolean(value, name);
    case "time":
      return readTime(value, name);
    case "bytes":
      return readBytes(value, name);
    case "enum":
      return readEnum(value, type.desc, dialect === "protobuf", name);
    case "map":
      return readMap(value, field, name);
    case "object":
      return readObject(value, name);
    case "message":
      return readMessage(type.desc, readObject(value, name), dialect, `${name}.`);
  }
}

/** Forms and billing modules send "" for what they leave unset, where "" could not be a value. */
function isBlank(value: unknown, { type, rule, list, hasPresence }: Field): boolean {
  if (list || typeof value !== "string") return false;
  if (type.kind !== "string") return asSeen(value) === "";
  if (rule.format === Format.TEXT && !rule.required) return false;
  const emptyMeansUnset =
    !hasPresence || rule.required || rule.nullable || rule.pattern !== "" || rule.format === Format.UUID;
  if (!emptyMeansUnset) return false;
  if (rule.format === Format.PASSWORD) return value === "";
  return (rule.format === Format.TEXT ? value.trim() : asSeen(value)) === "";
}

function readGiven(value: unknown, field: Field, name: string, dialect: Dialect): unknown {
  if (value === null || isBlank(value, field)) return field.rule.nullable ? null : undefined;
  if (!field.list) return readSingle(value, field, name, dialect);
  const given = field.wrapped && dialect === "protobuf" && isObject(value) ? (value.values ?? []) : value;
  const entries = splitTokens(given, field.rule);
  if (!Array.isArray(entries)) throw invalidField(name, "must be a list");
  checkCount(entries.length, field, name);
  return entries.map((entry, index) => {
    const result = readSingle(entry, field, `${name}[${index}]`, dialect);
    if (result === undefined) throw invalidField(`${name}[${index}]`, "must not be empty");
    return result;
  });
}

function readField(field: Field, source: PlainRecord, dialect: Dialect, path = ""): unknown {
  let result: unknown;
  for (const name of namesOf(field)) {
    if (source[name] === undefined) continue;
    // Protobuf's paths have a field's own name, however its JSON spells it.
    const shown = dialect === "protobuf" && name === field.desc.jsonName ? field.name : name;
    const value = readGiven(source[name], field, path + shown, dialect);
    if (value === undefined) continue;
    if (result !== undefined && !isDeepStrictEqual(result, value)) {
      throw invalidField(path + name, `is another name for ${field.name}, and the two differ`);
    }
    result = value;
  }
  if (field.rule.required && (result === undefined || (Array.isArray(result) && result.length === 0))) {
    const aliases = field.rule.alias.length > 0 ? `(or ${field.rule.alias.join(" or ")}) ` : "";
    throw invalidField(path + field.name, `${aliases}is required`);
  }
  if (result !== undefined || field.hasPresence) return result;
  return field.list ? [] : ZERO_VALUES[field.type.kind];
}

function readMessage(message: DescMessage, source: PlainRecord, dialect: Dialect, path = ""): PlainRecord {
  const record: PlainRecord = {};
  for (const field of fieldsOf(message)) {
    if (field.inlined) {
      const nested = dialect === "protobuf" ? (source[field.name] ?? source[field.desc.jsonName]) : undefined;
      const merged = nested === undefined ? source : { ...source, ...readObject(nested, field.name) };
      Object.assign(record, readMessage(field.inlined, merged, dialect, path));
    } else {
      const value = readField(field, source, dialect, path);
      if (value !== undefined) record[field.name] = value;
    }
  }
  return record;
}

/** Reads only the fields that `source` names, for values that did not come as a request. */
export function readNamedFields(message: DescMessage, source: PlainRecord): PlainRecord {
  const named = flatFieldsOf(message).filter(({ name }) => name in source);
  return Object.fromEntries(named.map((field) => [field.name, readField(field, source, "rest")]));
}

/** Turns parsed JSON into the clean, checked record that the endpoint's handler takes. */
export function readRequest(endpoint: Endpoint, source: PlainRecord, dialect: Dialect): PlainRecord {
  for (const { name, rule } of endpoint.pathFields) {
    const id = source[name];
    // An id of the wrong form names nothing, like any other unknown id.
    if (rule.format === Format.UUID && typeof id === "string" && id && !UUID.test(asSeen(id).toLowerCase())) {
      throw new ApiError("NOT_FOUND", `Nothing has this ${name}: ids are UUIDs`);
    }
  }
  return readMessage(endpoint.rpc.input, source, dialect);
}

import type { DescMessage, Message } from "@bufbuild/protobuf";
import { memoize } from "../support/memoize.js";
import { ApiError, quote } from "./api-error.js";
import type { Endpoint } from "./endpoints.js";
import { type Field, fieldsOf, flatFieldsOf } from "./fields.js";
import { fieldsMeantBy, restrictionsOf } from "./near-miss.js";
import { type Dialect, isObject, namesOf, type PlainRecord } from "./read-request.js";

/** Each one is compared with the request's fields, and a body has room for a hundred thousand. */
const MAX_COMPARED = 2000;

/** Names under which people group a request's own fields: `"limits": {"max_domains": 1}`. */
const WRAPPER =
  /^(limit|quota|resource|feature|restriction|setting|option|config|param|binding|data|key|plan)s?$/i;

interface Search {
  readonly endpoint: Endpoint;
  readonly dialect: Dialect;
  readonly warnings: string[];
}

const byName = (fields: readonly Field[]): Map<string, Field> =>
  new Map(fields.flatMap((field) => namesOf(field).map((name) => [name, field] as const)));

const withInlined = (message: DescMessage): Field[] =>
  fieldsOf(message).flatMap((field) => [field, ...(field.inlined ? withInlined(field.inlined) : [])]);

/** A message's fields by each of their names. Protobuf's JSON may also nest what REST has inlined. */
export const KNOWN_FIELDS: Record<Dialect, (message: DescMessage) => ReadonlyMap<string, Field>> = {
  rest: memoize((message) => byName(flatFieldsOf(message))),
  protobuf: memoize((message) => byName(withInlined(message))),
};

const ignored = (name: string): string => `Unknown field ${quote(name)} was ignored`;

const suggestion = (names: readonly string[]): string => `did you mean ${names.join(" or ")}?`;

function nearMiss(path: string, names: readonly string[]): ApiError {
  return new ApiError(
    "INVALID_FIELD",
    `${quote(path)} is not a field, and to ignore it could lose a restriction: ${suggestion(names)}`,
    { field: path.toWellFormed(), title: `Unknown field ${quote(path)}` },
  );
}

function meantBy(name: string, value: unknown, message: DescMessage, { endpoint }: Search): Field[] {
  // A client may edit a row that it has read, and send all of it back.
  if (endpoint.method === "PATCH" && KNOWN_FIELDS.rest(endpoint.rpc.output).has(name)) return [];
  const misplaced =
    WRAPPER.test(name) && isObject(value)
      ? restrictionsOf(message).filter((field) => field.name in value)
      : [];
  return misplaced.length > 0 ? misplaced : fieldsMeantBy(name, message);
}

function report(path: string, name: string, value: unknown, message: DescMessage, search: Search): void {
  const isCompared = search.warnings.length < MAX_COMPARED;
  if (!isCompared && restrictionsOf(message).length > 0)
    throw new ApiError("MALFORMED_REQUEST", `The request has more than ${MAX_COMPARED} unknown fields`);
  const meant = isCompared ? meantBy(name, value, message, search) : [];
  const names = meant.map((field) => field.name);
  if (meant.some(({ rule }) => rule.restricts)) throw nearMiss(path + name.slice(0, 80), names);
  search.warnings.push(ignored(path + name) + (names.length > 0 ? `: ${suggestion(names)}` : ""));
}

/** Without its `values` a wrapped list is empty, which clears the stored list. */
function unwrap(field: Field, { values, ...others }: PlainRecord, path: string, search: Search): unknown {
  for (const key of Object.keys(others)) {
    if (field.rule.restricts) throw nearMiss(`${path}.${key.slice(0, 80)}`, [`${path}.values`]);
    search.warnings.push(ignored(`${path}.${key}`));
  }
  return values;
}

function searchInside(field: Field, given: unknown, path: string, search: Search): void {
  const isWrapped = field.wrapped && search.dialect === "protobuf" && isObject(given);
  const value = isWrapped ? unwrap(field, given, path, search) : given;
  if (field.type.kind !== "message") return;
  for (const [index, entry] of (Array.isArray(value) ? value : [value]).entries()) {
    if (isObject(entry))
      searchObject(field.type.desc, entry, field.list ? `${path}[${index}].` : `${path}.`, search);
  }
}

function searchObject(message: DescMessage, source: PlainRecord, path: string, search: Search): void {
  const known = KNOWN_FIELDS[search.dialect](message);
  for (const name in source) {
    const field = known.get(name);
    if (!field) report(path, name, source[name], message, search);
    else if (field.desc.message) searchInside(field, source[name], path + name, search);
  }
}

/** Adds a warning for each name that the request does not have, and refuses one meant for a restriction. */
export function checkUnknownNames(
  endpoint: Endpoint,
  source: PlainRecord,
  dialect: Dialect,
  warnings: string[],
): void {
  searchObject(endpoint.rpc.input, source, "", { endpoint, dialect, warnings });
}

const nestedIn = memoize((desc: DescMessage) =>
  fieldsOf(desc).filter((field) => field.desc.message && field.type.kind !== "object"),
);

/** In a binary message, an unknown field has only a number. */
export function checkUnknownNumbers(
  desc: DescMessage,
  message: Message,
  warnings: string[],
  path = "",
): void {
  if (message.$unknown) {
    for (const no of new Set(message.$unknown.map((field) => field.no)))
      warnings.push(`Unknown field number ${no}${path && ` in ${path}`} was ignored`);
  }
  for (const field of nestedIn(desc)) {
    const value = (message as unknown as Record<string, Message | Message[]>)[field.desc.localName];
    if (value === undefined) continue;
    for (const entry of [value].flat())
      checkUnknownNumbers(
        field.desc.message as DescMessage,
        entry,
        warnings,
        `${path && `${path}.`}${field.name}`,
      );
  }
}

import { ApiError, invalidField } from "../../contract/api-error.js";
import type { Endpoint } from "../../contract/endpoints.js";
import { flatFieldsOf } from "../../contract/fields.js";
import { namesOf, type PlainRecord } from "../../contract/read-request.js";

/** Strict, where URLSearchParams would quietly put U+FFFD in a name. */
export function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
  } catch {
    throw new ApiError("MALFORMED_REQUEST", "The path or query is not percent-encoded UTF-8");
  }
}

export function parseQuery(target: string): Map<string, string[]> {
  const parameters = new Map<string, string[]>();
  const start = target.indexOf("?");
  if (start < 0) return parameters;
  for (const pair of target.slice(start + 1).split("&")) {
    const [name = "", ...value] = pair.replaceAll("+", " ").split("=").map(percentDecode);
    // PHP writes a list as name[]=a or name[0]=a.
    const bareName = name.replace(/\[\d*\]$/, "");
    const values = parameters.get(bareName) ?? [];
    values.push(value.join("="));
    parameters.set(bareName, values);
  }
  return parameters;
}

/** The request's fields that the query gives. A list repeats its name. */
export function fieldsInQuery(endpoint: Endpoint, target: string): PlainRecord {
  const parameters = parseQuery(target);
  const source: PlainRecord = {};
  if (parameters.size === 0) return source;
  for (const field of flatFieldsOf(endpoint.rpc.input)) {
    for (const name of namesOf(field)) {
      const values = parameters.get(name);
      if (values && !field.list && values.length > 1) throw invalidField(name, "must be given once");
      if (values) source[name] = field.list ? values : values[0];
    }
  }
  return source;
}

import { ApiError, invalidField } from "../../contract/api-error.js";
import type { Endpoint } from "../../contract/endpoints.js";
import type { PlainRecord } from "../../contract/read-request.js";
import { KNOWN_FIELDS } from "../../contract/unknown-fields.js";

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

/** What the query gives, known to the request or not. A list repeats its name. */
export function fieldsInQuery(endpoint: Endpoint, target: string): PlainRecord {
  const known = KNOWN_FIELDS.rest(endpoint.rpc.input);
  const source: PlainRecord = {};
  for (const [name, values] of parseQuery(target)) {
    const field = known.get(name);
    if (field && !field.list && values.length > 1) throw invalidField(name, "must be given once");
    if (field) source[name] = field.list ? values : values[0];
    // An assignment would lose "__proto__".
    else if (name) Object.defineProperty(source, name, { value: values[0], enumerable: true });
  }
  return source;
}

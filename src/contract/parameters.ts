import { commentOf } from "./comments.js";
import type { Endpoint } from "./endpoints.js";
import { type Field, flatFieldsOf } from "./fields.js";

/** A request's field as a reference shows it. */
export interface Parameter {
  readonly name: string;
  readonly required: boolean;
  readonly description: string;
  readonly field: Field;
  /** It is the file of a multipart body. */
  readonly isFile?: boolean;
}

/** Where on REST each of a request's fields belongs. */
export interface Parameters {
  readonly path: readonly Parameter[];
  readonly query: readonly Parameter[];
  readonly body: readonly Parameter[];
  /** Undefined when the route takes no body. */
  readonly contentType: "application/json" | "multipart/form-data" | undefined;
}

const AS_JSON = " The body may also be JSON, where this is base64.";

export function parameterOf(field: Field): Parameter {
  const { alias, required } = field.rule;
  const aliases =
    alias.length > 0 ? ` Also accepted as ${alias.map((name) => `\`${name}\``).join(" or ")}.` : "";
  return { name: field.name, required, description: commentOf(field.desc) + aliases, field };
}

export function parametersOf({ rpc, pathFields, readsBody, rule }: Endpoint): Parameters {
  const path = pathFields.map(parameterOf);
  const others = flatFieldsOf(rpc.input)
    .filter((field) => !pathFields.includes(field))
    .map(parameterOf);
  if (!readsBody || others.length === 0) return { path, query: others, body: [], contentType: undefined };
  if (!rule.multipart) return { path, query: [], body: others, contentType: "application/json" };

  const parts = others.map((part) =>
    part.name === rule.multipart
      ? { ...part, description: part.description + AS_JSON, required: true, isFile: true }
      : part,
  );
  return { path, query: [], body: parts, contentType: "multipart/form-data" };
}

import { STATUS_CODES } from "node:http";
import { getOption } from "@bufbuild/protobuf";
import { ErrorDetailSchema, ErrorReasonSchema, refusal } from "../../../gen/panelgate/v1/errors_pb.js";
import { commentOf } from "../../contract/comments.js";
import type { Endpoint } from "../../contract/endpoints.js";
import { spellingOf, valuesOf } from "../../contract/enums.js";
import { fieldsOf, flatFieldsOf, rowsOf } from "../../contract/fields.js";
import { WARNINGS_HEADER } from "../../contract/warnings.js";
import { FILE, objectSchema, type Schema, type Schemas } from "./json-schema.js";

const ERROR = { $ref: "#/components/schemas/Error" };
const SUCCESS = { type: "string", const: "success" };
const WARNINGS = {
  description:
    "What was ignored, such as an unknown field, or needs attention. Absent when there is nothing.",
  type: "array",
  items: { type: "string" },
};
const WARNINGS_HEADERS = {
  [WARNINGS_HEADER]: { description: "Any warnings, as a JSON list of strings.", schema: { type: "string" } },
};
const RETRY_AFTER = {
  description: "The whole seconds until a request will pass.",
  required: true,
  schema: { type: "integer" },
};

// Generators read a body as a file only under this type, and give up on a wildcard.
const BYTES = { "application/octet-stream": { schema: FILE } };

const json = (schema: Schema): object => ({ "application/json": { schema } });

/** The statuses that an endpoint names. The rarer ones, such as 413, fall under `default`. */
function refusalsOf({ signed, write }: Endpoint): number[] {
  if (!signed) return [];
  return [400, 401, 403, 404, ...(write ? [409] : []), 429];
}

const envelope = (fields: Record<string, Schema>): Schema =>
  objectSchema({ status: SUCCESS, ...fields, warnings: WARNINGS }, ["status", ...Object.keys(fields)]);

function successSchema({ rpc: { output }, rule }: Endpoint, schemas: Schemas): Schema {
  const rows = rowsOf(output);
  if (rows) {
    const { [rows.name]: data, ...beside } = schemas.ofReplyFields(flatFieldsOf(output));
    return envelope({ data: data as Schema, ...beside });
  }
  // Replies that hold one Domain share its schema, so generated clients get one type for it.
  const [first, ...more] = fieldsOf(output);
  const data = schemas.ofMessage((more.length === 0 && first?.inlined) || output, "reply");
  return rule.bare ? data : envelope({ data });
}

const isResumable = ({ download, rpc }: Endpoint): boolean => download && "etag" in rpc.input.field;

export function responsesOf(endpoint: Endpoint, schemas: Schemas): object {
  const success = endpoint.download
    ? {
        description: "The content itself, with no envelope. Its Content-Type may be more exact.",
        headers: WARNINGS_HEADERS,
        content: BYTES,
      }
    : { description: STATUS_CODES[endpoint.successStatus], content: json(successSchema(endpoint, schemas)) };
  const refusals = refusalsOf(endpoint).map((status) => [
    status,
    { $ref: `#/components/responses/Error${status}` },
  ]);
  return {
    [endpoint.successStatus]: success,
    ...(isResumable(endpoint) && {
      206: { description: "The bytes that the Range header asks for.", content: BYTES },
    }),
    ...Object.fromEntries(refusals),
    default: { $ref: "#/components/responses/Error" },
  };
}

export function errorResponses(endpoints: readonly Endpoint[]): object {
  const byStatus = [...new Set(endpoints.flatMap(refusalsOf))].sort().map((status) => {
    const reasons = valuesOf(ErrorReasonSchema).filter(
      (value) => getOption(value, refusal).status === status,
    );
    const response = {
      // Narrowing `reason` in the schema would give a generated client a copy of the error for each operation.
      description: `${STATUS_CODES[status]}. The reason is one of: ${reasons.map(spellingOf).join(", ")}.`,
      headers: status === 429 ? { "Retry-After": RETRY_AFTER } : undefined,
      content: json(ERROR),
    };
    return [`Error${status}`, response];
  });
  return {
    Error: { description: "Any other failure.", content: json(ERROR) },
    ...Object.fromEntries(byStatus),
  };
}

export function errorSchema(schemas: Schemas): Schema {
  const text = (description: string): Schema => ({ type: "string", description });
  return objectSchema(
    {
      status: { type: "string", const: "error" },
      error: text("A short text for the reason."),
      code: text("A word for the HTTP status, such as FORBIDDEN."),
      message: text("`error` and `details`, joined."),
      ...schemas.ofReplyFields(fieldsOf(ErrorDetailSchema)),
      reason: { description: commentOf(ErrorReasonSchema), ...schemas.ofEnum(ErrorReasonSchema) },
    },
    ["status", "error", "code", "details", "reason", "message", "request_id"],
  );
}

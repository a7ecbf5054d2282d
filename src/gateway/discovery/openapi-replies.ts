import { STATUS_CODES } from "node:http";
import { getOption } from "@bufbuild/protobuf";
import { ErrorDetailSchema, ErrorReasonSchema, refusal } from "../../../gen/panelgate/v1/errors_pb.js";
import { commentOf } from "../../contract/comments.js";
import type { Endpoint } from "../../contract/endpoints.js";
import { spellingOf, valuesOf } from "../../contract/enums.js";
import { fieldsOf, flatFieldsOf, rowsOf } from "../../contract/fields.js";
import { objectSchema, type Schema, type Schemas } from "./json-schema.js";

const ERROR = { $ref: "#/components/schemas/Error" };
const SUCCESS = { type: "string", const: "success" };
const RETRY_AFTER = {
  description: "The whole seconds until a request will pass.",
  required: true,
  schema: { type: "integer" },
};

const json = (schema: Schema): object => ({ "application/json": { schema } });

/** The statuses that an endpoint names. The rarer ones, such as 413, fall under `default`. */
function refusalsOf({ signed, write }: Endpoint): number[] {
  if (!signed) return [];
  return [400, 401, 403, 404, ...(write ? [409] : []), 429];
}

function successSchema({ rpc: { output }, rule }: Endpoint, schemas: Schemas): Schema {
  const rows = rowsOf(output);
  if (rows) {
    const { [rows.name]: data, ...beside } = schemas.ofReplyFields(flatFieldsOf(output));
    return objectSchema({ status: SUCCESS, data: data as Schema, ...beside });
  }
  // Replies that hold one Domain share its schema, so generated clients get one type for it.
  const [first, ...more] = fieldsOf(output);
  const data = schemas.ofMessage((more.length === 0 && first?.inlined) || output, "reply");
  return rule.bare ? data : objectSchema({ status: SUCCESS, data });
}

const isResumable = ({ download, rpc }: Endpoint): boolean => download && "etag" in rpc.input.field;

export function responsesOf(endpoint: Endpoint, schemas: Schemas): object {
  const success = endpoint.download
    ? { description: "The content itself, with no envelope.", content: { "*/*": {} } }
    : { description: STATUS_CODES[endpoint.successStatus], content: json(successSchema(endpoint, schemas)) };
  const refusals = refusalsOf(endpoint).map((status) => [
    status,
    { $ref: `#/components/responses/Error${status}` },
  ]);
  return {
    [endpoint.successStatus]: success,
    ...(isResumable(endpoint) && {
      206: { description: "The bytes that the Range header asks for.", content: { "*/*": {} } },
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
      description: STATUS_CODES[status],
      headers: status === 429 ? { "Retry-After": RETRY_AFTER } : undefined,
      content: json({ allOf: [ERROR, { properties: { reason: { enum: reasons.map(spellingOf) } } }] }),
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

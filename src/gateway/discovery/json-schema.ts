import type { DescEnum, DescMessage } from "@bufbuild/protobuf";
import { Format } from "../../../gen/panelgate/v1/options_pb.js";
import { commentOf } from "../../contract/comments.js";
import { spellingOf, spellingsOf, valuesOf } from "../../contract/enums.js";
import { type Field, type FieldType, flatFieldsOf } from "../../contract/fields.js";
import { type Parameter, parameterOf } from "../../contract/parameters.js";
import { lengthLimitsOf } from "../../contract/read-string.js";

/** JSON Schema 2020-12. A keyword that is undefined is left out when it is serialised. */
export type Schema = Readonly<Record<string, unknown>>;
type Direction = "request" | "reply";

export const JSON_TYPES: Record<FieldType["kind"], string> = {
  string: "string",
  integer: "integer",
  number: "number",
  boolean: "boolean",
  time: "string",
  bytes: "string",
  enum: "string",
  map: "object",
  object: "object",
  message: "object",
};

const FORMATS: Partial<Record<Format, string>> = {
  [Format.UUID]: "uuid",
  [Format.EMAIL]: "email",
  [Format.PASSWORD]: "password",
};

// "binary" is from OpenAPI 3.0, and is still what makes most tools offer a file.
export const FILE = { type: "string", format: "binary", contentMediaType: "application/octet-stream" };

export const objectSchema = (
  properties: Record<string, Schema>,
  required = Object.keys(properties),
): Schema => ({
  type: "object",
  properties,
  required: required.length > 0 ? required : undefined,
});

function enumSchema(desc: DescEnum): Schema {
  const meanings = valuesOf(desc).map((value) =>
    `- \`${spellingOf(value)}\`: ${commentOf(value)}`.replace(/: $/, ""),
  );
  return {
    type: "string",
    description: [commentOf(desc), "", ...meanings].join("\n"),
    enum: spellingsOf(desc),
  };
}

function limitsOf({ type, rule }: Field): Schema {
  if (type.kind === "integer") {
    const [minimum, maximum] = [rule.min, rule.max].map((bound) =>
      bound === undefined ? bound : Number(bound),
    );
    return { minimum, maximum };
  }
  if (type.kind !== "string") return {};
  const { min, max } = lengthLimitsOf(rule);
  return {
    format: FORMATS[rule.format],
    minLength: min || undefined,
    maxLength: rule.format === Format.UUID ? undefined : max,
    pattern: rule.pattern ? `^(?:${rule.pattern})$` : undefined,
  };
}

function orNull(schema: Schema): Schema {
  return schema.$ref ? { anyOf: [schema, { type: "null" }] } : { ...schema, type: [schema.type, "null"] };
}

/** Turns fields into schemas, and collects the messages and enums that those refer to. */
export interface Schemas {
  readonly named: Record<string, Schema>;
  ofEnum(desc: DescEnum): Schema;
  ofMessage(desc: DescMessage, direction: Direction): Schema;
  ofField(field: Field, direction: Direction): Schema;
  ofParameters(parameters: readonly Parameter[]): Schema;
  /** Every field of a reply is always sent, if only as null. */
  ofReplyFields(fields: readonly Field[]): Record<string, Schema>;
}

export function createSchemas(): Schemas {
  const named: Record<string, Schema> = {};

  function refer(name: string, build: () => Schema): Schema {
    named[name] ??= build();
    return { $ref: `#/components/schemas/${name}` };
  }

  const ofEnum = (desc: DescEnum): Schema => refer(desc.name, () => enumSchema(desc));

  function ofMessage(desc: DescMessage, direction: Direction): Schema {
    const fields = flatFieldsOf(desc);
    const description = commentOf(desc) || undefined;
    return direction === "request"
      ? refer(`${desc.name}Input`, () => ({ description, ...ofParameters(fields.map(parameterOf)) }))
      : refer(desc.name, () => ({ description, ...objectSchema(ofReplyFields(fields)) }));
  }

  function ofValue(field: Field, direction: Direction): Schema {
    const { type } = field;
    if (type.kind === "enum") return ofEnum(type.desc);
    if (type.kind === "message") return ofMessage(type.desc, direction);
    return {
      type: JSON_TYPES[type.kind],
      ...(type.kind === "integer" && { format: `int${type.bits}` }),
      ...(type.kind === "time" && { format: "date-time" }),
      ...(type.kind === "bytes" && { contentEncoding: "base64" }),
      ...(type.kind === "map" && { additionalProperties: { type: "string" } }),
      ...(direction === "request" && limitsOf(field)),
    };
  }

  function ofField(field: Field, direction: Direction): Schema {
    const value = ofValue(field, direction);
    const whole = field.list ? { type: "array", items: value, maxItems: field.rule.maxItems } : value;
    return (direction === "request" ? field.rule.nullable : field.mayBeNull) ? orNull(whole) : whole;
  }

  function ofParameters(parameters: readonly Parameter[]): Schema {
    return objectSchema(
      Object.fromEntries(
        parameters.map(({ name, description, field, isFile }) => [
          name,
          { description, ...(isFile ? FILE : ofField(field, "request")) },
        ]),
      ),
      parameters.filter(({ required }) => required).map(({ name }) => name),
    );
  }

  function ofReplyFields(fields: readonly Field[]): Record<string, Schema> {
    return Object.fromEntries(
      fields.map((field) => [field.name, { description: commentOf(field.desc), ...ofField(field, "reply") }]),
    );
  }

  return { named, ofEnum, ofMessage, ofField, ofParameters, ofReplyFields };
}

import { type DescEnum, type DescField, type DescMessage, getOption, ScalarType } from "@bufbuild/protobuf";
import { type FieldRule, field as fieldOption } from "../../gen/panelgate/v1/options_pb.js";
import { memoize } from "../support/memoize.js";

export type FieldType =
  | { readonly kind: "string" | "number" | "boolean" | "time" | "bytes" | "map" | "object" }
  | { readonly kind: "integer"; readonly bits: 32 | 64 }
  | { readonly kind: "enum"; readonly desc: DescEnum }
  | { readonly kind: "message"; readonly desc: DescMessage };

/** A message's field as REST and the services see it. */
export interface Field {
  readonly desc: DescField;
  readonly name: string;
  /** The type of the value, or of each entry of a list. */
  readonly type: FieldType;
  readonly list: boolean;
  /** In protobuf the list is inside a message of its own, such as StringList. */
  readonly wrapped: boolean;
  /** The message whose fields stand in this one's place. */
  readonly inlined: DescMessage | undefined;
  /** In a request, leaving it out differs from sending its zero value. */
  readonly hasPresence: boolean;
  /** In a reply, it can be absent, which REST sends as null. */
  readonly mayBeNull: boolean;
  readonly rule: FieldRule;
}

/** The one field of a message that only wraps a list. */
const wrappedBy = ({ message }: DescField): DescField | undefined =>
  message?.name.endsWith("List") && message.fields.length === 1 ? message.field.values : undefined;

const SCALAR_TYPES: Partial<Record<ScalarType, FieldType>> = {
  [ScalarType.STRING]: { kind: "string" },
  [ScalarType.BOOL]: { kind: "boolean" },
  [ScalarType.BYTES]: { kind: "bytes" },
  [ScalarType.DOUBLE]: { kind: "number" },
  [ScalarType.INT32]: { kind: "integer", bits: 32 },
  [ScalarType.INT64]: { kind: "integer", bits: 64 },
};

const MESSAGE_TYPES: Record<string, FieldType> = {
  "google.protobuf.Timestamp": { kind: "time" },
  "google.protobuf.Struct": { kind: "object" },
};

function typeOf(desc: DescField): FieldType | undefined {
  if (desc.oneof) return undefined;
  if (desc.fieldKind === "map") {
    return desc.mapKey === ScalarType.STRING && desc.scalar === ScalarType.STRING
      ? { kind: "map" }
      : undefined;
  }
  if (desc.enum) return { kind: "enum", desc: desc.enum };
  if (desc.message) return MESSAGE_TYPES[desc.message.typeName] ?? { kind: "message", desc: desc.message };
  return SCALAR_TYPES[desc.scalar];
}

function describe(desc: DescField, index: number): Field {
  const type = typeOf(wrappedBy(desc) ?? desc);
  if (!type) throw new Error(`${desc} has a type with no REST form`);
  const rule = getOption(desc, fieldOption);
  const wrapped = wrappedBy(desc) !== undefined;
  const leadsReply = index === 0 && desc.parent.name.endsWith("Response") && desc.fieldKind === "message";
  const mayBeNull = desc.proto.proto3Optional;
  return {
    desc,
    name: desc.name,
    type,
    list: desc.fieldKind === "list" || wrapped,
    wrapped,
    inlined: type.kind === "message" && (rule.inline || leadsReply) ? type.desc : undefined,
    hasPresence: mayBeNull || desc.fieldKind === "message" || desc.fieldKind === "enum",
    mayBeNull,
    rule,
  };
}

export const fieldsOf: (message: DescMessage) => readonly Field[] = memoize((message) =>
  message.fields.map(describe),
);

/** The fields with every inlined message opened out: the keys of the message's record. */
export const flatFieldsOf: (message: DescMessage) => readonly Field[] = memoize((message) =>
  fieldsOf(message).flatMap((field) => (field.inlined ? flatFieldsOf(field.inlined) : [field])),
);

/** For a reply that is a list, the field with its rows. Its record calls that field `rows`. */
export function rowsOf(message: DescMessage): Field | undefined {
  const fields = fieldsOf(message);
  return fields[0]?.list && fields.some((field) => field.name === "total") ? fields[0] : undefined;
}

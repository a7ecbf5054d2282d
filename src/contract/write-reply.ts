import { create, type DescMessage } from "@bufbuild/protobuf";
import { timestampFromDate } from "@bufbuild/protobuf/wkt";
import { writeIsoTime } from "../support/iso-time.js";
import { memoize } from "../support/memoize.js";
import { findValue } from "./enums.js";
import { type Field, fieldsOf, flatFieldsOf, rowsOf } from "./fields.js";
import type { PlainRecord } from "./read-request.js";

/**
 * Both writers copy only the fields that the message declares, so a handler can return a database
 * row without leaking its other columns.
 */
type Writer = (record: object) => PlainRecord;
type Convert = (value: never) => unknown;

const unchanged: Convert = (value) => value;

// A time is already text in a reply that was stored for an Idempotency-Key.
const isoTime = (time: Date | string): string => (typeof time === "string" ? time : writeIsoTime(time));

function forRest({ type }: Field): Convert {
  if (type.kind === "time") return isoTime;
  if (type.kind === "bytes") return (bytes: Uint8Array) => Buffer.from(bytes).toString("base64");
  return type.kind === "message" ? restWriter(type.desc) : unchanged;
}

function forProtobuf({ type }: Field): Convert {
  if (type.kind === "time") return (time: Date | string) => timestampFromDate(new Date(time));
  if (type.kind === "integer" && type.bits === 64) return BigInt;
  if (type.kind === "enum") return (spelling: string) => findValue(type.desc, spelling)?.number;
  return type.kind === "message" ? protobufWriter(type.desc) : unchanged;
}

function overList(field: Field, convert: Convert): Convert {
  return field.list && convert !== unchanged ? (entries: never[]) => entries.map(convert) : convert;
}

/** From a record's value to its message's. */
export function toProtobuf(field: Field): Convert {
  const convert = overList(field, forProtobuf(field));
  if (!field.wrapped) return convert;
  return (entries) => create(field.desc.message as DescMessage, { values: convert(entries) });
}

export const keyOf = (field: Field): string => (field === rowsOf(field.desc.parent) ? "rows" : field.name);

/** From a record to REST's JSON. A list keeps its rows under `rows`. */
export const restWriter: (message: DescMessage) => Writer = memoize((message) => {
  const steps = flatFieldsOf(message).map((field) => ({
    key: keyOf(field),
    convert: overList(field, forRest(field)),
  }));
  // Copying one template keeps wide objects in V8's fast layout.
  const template = Object.fromEntries(steps.map(({ key }) => [key, null]));
  return (record) => {
    const json: PlainRecord = { ...template };
    for (const { key, convert } of steps) {
      const value = (record as PlainRecord)[key];
      if (value !== undefined && value !== null) json[key] = convert(value as never);
    }
    return json;
  };
});

/** From a record to a whole message, which Connect then need not copy. */
export const protobufWriter: (message: DescMessage) => Writer = memoize((message) => {
  const steps = fieldsOf(message).map((field) => ({
    inlined: field.inlined,
    name: field.desc.localName,
    key: keyOf(field),
    convert: toProtobuf(field),
  }));
  const absent = Object.fromEntries(message.fields.map(({ localName }) => [localName, undefined]));
  const template = Object.fromEntries(Object.entries({ ...absent, ...create(message) }));
  return (record) => {
    const whole: PlainRecord = { ...template };
    for (const { inlined, name, key, convert } of steps) {
      const value = inlined ? record : (record as PlainRecord)[key];
      if (value === undefined || value === null) continue;
      whole[name] = convert(value as never);
    }
    return whole;
  };
});

import { create, type DescMessage, toBinary } from "@bufbuild/protobuf";
import { WireType } from "@bufbuild/protobuf/wire";
import { FeatureSet_FieldPresence } from "@bufbuild/protobuf/wkt";
import { memoize } from "../support/memoize.js";
import { ByteWriter } from "./byte-writer.js";
import { spellingOf } from "./enums.js";
import { type Field, fieldsOf } from "./fields.js";
import type { PlainRecord } from "./read-request.js";
import { keyOf, toProtobuf } from "./write-reply.js";

/** Writes a value with its field's tag. */
type Write = (value: never) => void;

const out = new ByteWriter();

const tagOf = (number: number, type: WireType): number => number * 8 + type;
const [SECONDS, NANOS] = [tagOf(1, WireType.Varint), tagOf(2, WireType.Varint)];

/** For what is rare: a message that has only this field is the field. */
function byLibrary(field: Field): Write {
  const { parent, localName } = field.desc;
  const convert = toProtobuf(field);
  return (value) => out.raw(toBinary(parent, Object.assign(create(parent), { [localName]: convert(value) })));
}

function writeNumber(tag: number, value: number, writesZero = false): void {
  if (value === 0 && !writesZero) return;
  out.varint(tag);
  out.varint(value);
}

/** Undefined for a kind of field that is left to the library. */
function directly(field: Field): Write | undefined {
  const { type, desc, list, wrapped } = field;
  const varint = tagOf(desc.number, WireType.Varint);
  const delimited = tagOf(desc.number, WireType.LengthDelimited);
  const writesZero = list || desc.presence === FeatureSet_FieldPresence.EXPLICIT;
  const otherwise = byLibrary(field);

  if (wrapped) return undefined;
  if (type.kind === "string") {
    return (text: string) => {
      if (typeof text !== "string") throw new Error(`${desc} is given what is not text`);
      if (text === "" && !writesZero) return;
      out.varint(delimited);
      out.text(text);
    };
  }
  if (type.kind === "message") {
    const writeFields = fieldsWriter(type.desc);
    return (record: PlainRecord) => {
      out.varint(delimited);
      const start = out.open();
      writeFields(record);
      out.close(start);
    };
  }
  if (list) return undefined;
  switch (type.kind) {
    case "boolean":
      return (value: boolean) => writeNumber(varint, value ? 1 : 0, writesZero);
    case "integer": {
      const max = type.bits === 32 ? 2 ** 31 - 1 : Number.MAX_SAFE_INTEGER;
      return (value: number) =>
        Number.isInteger(value) && value >= 0 && value <= max
          ? writeNumber(varint, value, writesZero)
          : otherwise(value as never);
    }
    case "enum": {
      const numbers = new Map(type.desc.values.map((value) => [spellingOf(value), value.number]));
      return (spelling: string) => {
        const number = numbers.get(spelling);
        return number === undefined ? otherwise(spelling as never) : writeNumber(varint, number, writesZero);
      };
    }
    case "time":
      return (time: Date | string) => {
        const ms = time instanceof Date ? time.getTime() : Number.NaN;
        if (!(ms >= 0)) return otherwise(time as never);
        out.varint(delimited);
        const start = out.open();
        writeNumber(SECONDS, Math.floor(ms / 1000));
        writeNumber(NANOS, (ms % 1000) * 1e6);
        out.close(start);
      };
    default:
      return undefined;
  }
}

function writerOf(field: Field): Write {
  const write = directly(field);
  if (!write) return byLibrary(field);
  if (!field.list) return write;
  return (entries: never[]) => {
    for (const entry of entries) write(entry);
  };
}

const fieldsWriter: (message: DescMessage) => (record: PlainRecord) => void = memoize((message) => {
  const steps = fieldsOf(message)
    .toSorted((a, b) => a.desc.number - b.desc.number)
    .map((field) => ({ inlined: field.inlined, key: keyOf(field), write: writerOf(field) }));
  return (record) => {
    for (const { inlined, key, write } of steps) {
      const value = inlined ? record : record[key];
      if (value !== undefined && value !== null) write(value as never);
    }
  };
});

/** From a record straight to the bytes that `protobufWriter` and the library would make of it. */
export function binaryWriter(message: DescMessage): (record: object) => Uint8Array {
  return (record) => out.collect(() => fieldsWriter(message)(record as PlainRecord));
}

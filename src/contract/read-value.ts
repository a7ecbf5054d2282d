import type { DescEnum } from "@bufbuild/protobuf";
import type { FieldRule } from "../../gen/panelgate/v1/options_pb.js";
import { invalidField } from "./api-error.js";
import { findValue, spellingOf, spellingsOf } from "./enums.js";
import { asSeen } from "./unseen.js";

const DECIMAL = /^[+-]?\d+(\.\d+)?(e[+-]?\d+)?$/i;
const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:[.,]\d{1,9})?)?)(.{1,24}))?$/i;
const UTC = /^ ?(?:Z|UTC|GMT)$/i;
/** A space for the sign is a "+" that a query string has decoded. Go writes the zone's name after its offset. */
const OFFSET = /^ ?(?:UTC|GMT)?([+ \u2212-])([01]\d|2[0-3])(?::?([0-5]\d))?(?: ([A-Z]{3,5}))?$/i;
const BASE64 = /^[\w+/-]*={0,2}$/;

const BOOLEANS = new Map([
  ["true", true],
  ["1", true],
  ["false", false],
  ["0", false],
]);

const textOf = (value: unknown): string => (typeof value === "object" ? "" : asSeen(String(value)));

export function readBoolean(value: unknown, name: string): boolean {
  const result = BOOLEANS.get(textOf(value).toLowerCase());
  if (result === undefined) throw invalidField(name, "must be true or false");
  return result;
}

export function readNumber(value: unknown, name: string): number {
  const text = textOf(value);
  const number = DECIMAL.test(text) ? Number(text) : Number.NaN;
  if (!Number.isFinite(number)) throw invalidField(name, "must be a number, without separators or a unit");
  return number;
}

export function readInteger(value: unknown, bits: 32 | 64, rule: FieldRule, name: string): number {
  const number = readNumber(value, name);
  const widest = bits === 32 ? 2 ** 31 - 1 : Number.MAX_SAFE_INTEGER;
  const [min, max] = [Number(rule.min ?? -widest), Number(rule.max ?? widest)];
  if (!Number.isInteger(number) || number < min || number > max) {
    throw invalidField(name, `must be a whole number from ${min} to ${max}`);
  }
  return number;
}

/** As ISO 8601 has it. Undefined for a name alone, such as IST, which several zones share. */
function offsetOf(zone: string): string | undefined {
  if (UTC.test(zone)) return "Z";
  const [, sign, hours, minutes = "00", label = ""] = OFFSET.exec(zone) ?? [];
  if (!sign || (UTC.test(label) && `${hours}${minutes}` !== "0000")) return undefined;
  return `${"+ ".includes(sign) ? "+" : "-"}${hours}:${minutes}`;
}

/** ISO 8601 with a zone, a date (midnight UTC), or Unix seconds. A time without a zone is ambiguous. */
export function readTime(value: unknown, name: string): Date {
  const text = textOf(value);
  if (/^\d{10}$/.test(text)) return new Date(Number(text) * 1000);
  const [, date, time = "00:00", zone = "Z"] = TIME.exec(text) ?? [];
  const offset = offsetOf(zone);
  const result = new Date(offset ? `${date}T${time.replace(",", ".")}${offset}` : Number.NaN);
  const inRange = result.getTime() >= 0 && result.getUTCFullYear() <= 9999;
  // Date rolls the 30th of February over into March.
  if (!inRange || new Date(`${date}T00:00Z`).toISOString().slice(0, 10) !== date) {
    throw invalidField(name, "must be a time from 1970 on, with its zone, such as 2030-01-31T12:00:00Z");
  }
  return result;
}

export function readBytes(value: unknown, name: string): Uint8Array {
  if (typeof value !== "string" || !BASE64.test(value)) throw invalidField(name, "must be base64");
  return Buffer.from(value, "base64");
}

/** Returns the value's spelling, or undefined for the value that stands for "not given". */
export function readEnum(
  value: unknown,
  desc: DescEnum,
  byNumber: boolean,
  name: string,
): string | undefined {
  const found =
    findValue(desc, textOf(value)) ?? desc.values.find(({ number }) => byNumber && number === value);
  if (!found) throw invalidField(name, `must be one of ${spellingsOf(desc).join(", ")}`);
  return found.number === 0 ? undefined : spellingOf(found);
}

import { isIPv4 } from "node:net";
import type { DnsRecordType } from "../../../gen/records.js";
import { invalidField, quote } from "../../contract/api-error.js";
import { readTarget } from "../domains/record-names.js";
import { cleanAddress } from "./addresses.js";
import { quoteTxt, readTxt } from "./txt.js";

export interface RecordValue {
  readonly content: string;
  readonly served_content: string;
  /** Undefined when none was given, or the type has none. */
  readonly priority: number | undefined;
}

export const DEFAULT_PRIORITIES: Partial<Record<DnsRecordType, number>> = { MX: 10, SRV: 0 };

const ISSUER = /^([a-z0-9-]+(\.[a-z0-9-]+)*)? *(;.*)?$/i;
const CAA_VALUES = new Map([
  ["issue", ISSUER],
  ["issuewild", ISSUER],
  ["issuemail", ISSUER],
  ["issuevmc", ISSUER],
  ["iodef", /^(mailto:|https?:\/\/)\S+$/i],
  ["contactemail", /^[^\s@]+@[^\s@]+$/],
  ["contactphone", /^\+[\d ().-]+$/],
]);

function refuse(expected: string, text: string): never {
  throw invalidField("content", `must be ${expected}, not ${quote(text)}`);
}

function readUint16(text: string, part: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65535) return Number(text);
  throw invalidField("content", `must have a ${part} from 0 to 65535, not ${quote(text)}`);
}

/** "." says that there is no such service. */
const readServer = (text: string, zone: string): string => (text === "." ? text : readTarget(text, zone));

function readSrv(text: string, zone: string): string {
  const [weight, port, target, ...more] = text.split(/\s+/);
  if (!weight || !port || !target || more.length > 0) {
    return refuse('"weight port target", such as "5 5060 sip.example.com"', text);
  }
  return `${readUint16(weight, "weight")} ${readUint16(port, "port")} ${readServer(target, zone)}`;
}

function readCaa(text: string): string {
  const [, flags, given = "", , value = ""] =
    /^(0|128)\s+(\w+)\s+(?=\S)("?)([ !#-[\]-~]{0,255})\3$/.exec(text) ?? [];
  if (!flags) refuse('flags (0 or 128), a tag and a value, such as 0 issue "ca.example"', text);
  const tag = given.toLowerCase();
  const shape = CAA_VALUES.get(tag) ?? refuse(`tagged ${[...CAA_VALUES.keys()].join(", ")}`, given);
  return shape.test(value)
    ? `${flags} ${tag} "${value}"`
    : refuse(`a value that suits the tag ${tag}`, value);
}

const READERS: Record<Exclude<DnsRecordType, "SOA">, (text: string, zone: string) => string> = {
  A: (text) => (isIPv4(text) ? text : refuse("an IPv4 address such as 192.0.2.1", text)),
  AAAA: (text) =>
    (!isIPv4(text) && cleanAddress(text)) || refuse("an IPv6 address such as 2001:db8::1", text),
  CNAME: readTarget,
  NS: readTarget,
  MX: readServer,
  SRV: readSrv,
  CAA: readCaa,
  TXT: readTxt,
};

/** Clients with no field for the priority put it first, as a zone file does. */
function splitPriority(type: DnsRecordType, text: string): { rest: string; leading?: number } {
  const [first = "", ...others] = text.split(/\s+/);
  const hasPriority = (type === "MX" && others.length === 1) || (type === "SRV" && others.length === 3);
  return hasPriority ? { rest: others.join(" "), leading: readUint16(first, "priority") } : { rest: text };
}

/** Checks a value by its type, and gives it the one spelling by which duplicates are found. */
export function readValue(
  type: DnsRecordType,
  given: string,
  priority: number | undefined,
  zone: string,
): RecordValue {
  if (type === "SOA") throw invalidField("type", "cannot be SOA: the server keeps that record");
  const { rest, leading } = splitPriority(type, given.trim());
  if (leading !== undefined && priority !== undefined && leading !== priority) {
    throw invalidField("priority", `is ${priority}, but content starts with the priority ${leading}`);
  }
  const content = READERS[type](rest, zone);
  return {
    content,
    served_content: type === "TXT" ? quoteTxt(content) : content,
    priority: type in DEFAULT_PRIORITIES ? (leading ?? priority) : undefined,
  };
}

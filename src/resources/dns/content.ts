import { isIPv4 } from "node:net";
import type { DnsRecordType } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import { asSeen } from "../../contract/unseen.js";
import { readTarget } from "../domains/record-names.js";
import { cleanAddress } from "./addresses.js";
import { readDs, readSshfp, readTlsa } from "./digests.js";
import { isBase64, readNumber, readServer, refuse, tokensIn } from "./parts.js";
import { readServiceBinding } from "./service-binding.js";
import { quoteTxt, readTxt, unescaped } from "./txt.js";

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

function readSrv(text: string, zone: string): string {
  const [weight, port, target, ...more] = text.split(/\s+/);
  if (!weight || !port || !target || more.length > 0) {
    return refuse('"weight port target", such as "5 5060 sip.example.com"', text);
  }
  return `${readNumber(weight, "weight")} ${readNumber(port, "port")} ${readServer(target, zone)}`;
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

function readString(token: string): string {
  const bytes = unescaped(token);
  return bytes.length <= 255 ? quoteTxt(bytes) : refuse("strings of 255 bytes at most", token);
}

function readNaptr(text: string, zone: string): string {
  const [order, preference, ...rest] = tokensIn(text);
  const strings = rest.slice(0, 3).map(readString);
  if (rest.length !== 4 || !/^"[a-z0-9]*"$/i.test(strings[0] as string))
    refuse('an order, a preference, "flags", a "service", a "regexp" and a replacement', text);
  const numbers = [readNumber(order, "first number"), readNumber(preference, "preference")];
  return [...numbers, ...strings, readServer(rest[3] as string, zone)].join(" ");
}

function readUri(text: string): string {
  const [, priority, weight, , uri] =
    /^(\S+)\s+(\S+)\s+("?)([a-z][a-z0-9+.-]*:[!#-[\]-~]{1,240})\3$/i.exec(text) ?? [];
  if (!uri) refuse('a priority, a weight and a URI, such as 10 1 "https://example.com/"', text);
  return `${readNumber(priority, "priority")} ${readNumber(weight, "weight")} "${uri}"`;
}

function readHinfo(text: string): string {
  const tokens = tokensIn(text);
  return tokens.length === 2
    ? tokens.map(readString).join(" ")
    : refuse('two strings, such as "x86" "Linux"', text);
}

function readOpenPgpKey(text: string): string {
  const key = tokensIn(text).join("");
  return isBase64(key) ? key : refuse("a key in base64", text);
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
  PTR: readTarget,
  TLSA: readTlsa,
  SMIMEA: readTlsa,
  SSHFP: readSshfp,
  DS: readDs,
  HTTPS: readServiceBinding,
  SVCB: readServiceBinding,
  NAPTR: readNaptr,
  URI: readUri,
  HINFO: readHinfo,
  OPENPGPKEY: readOpenPgpKey,
};

export const isReadable = (word: string): word is keyof typeof READERS => Object.hasOwn(READERS, word);

export const isNullMx = ({ type, content }: { type: DnsRecordType; content: string }): boolean =>
  type === "MX" && content === ".";

/** RFC 7505 gives a null MX the priority 0. */
export function priorityOf(
  record: { type: DnsRecordType; content: string },
  given: number | undefined,
): number | undefined {
  if (!isNullMx(record)) return record.type in DEFAULT_PRIORITIES ? given : undefined;
  if (given)
    throw invalidField("priority", `of a null MX, which says that there is no mail, must be 0, not ${given}`);
  return 0;
}

/** Clients with no field for the priority put it first, as a zone file does. */
function splitPriority(type: DnsRecordType, text: string): { rest: string; leading?: number } {
  const [first = "", ...others] = text.split(/\s+/);
  const hasPriority = (type === "MX" && others.length === 1) || (type === "SRV" && others.length === 3);
  return hasPriority ? { rest: others.join(" "), leading: readNumber(first, "priority") } : { rest: text };
}

/** Checks a value by its type, and gives it the one spelling by which duplicates are found. */
export function readValue(
  type: DnsRecordType,
  given: string,
  priority: number | undefined,
  zone: string,
): RecordValue {
  if (type === "SOA") throw invalidField("type", "cannot be SOA: the server keeps that record");
  const { rest, leading } = splitPriority(type, type === "TXT" ? given.trim() : asSeen(given));
  if (leading !== undefined && priority !== undefined && leading !== priority) {
    throw invalidField("priority", `is ${priority}, but content starts with the priority ${leading}`);
  }
  const content = READERS[type](rest, zone);
  return {
    content,
    served_content: type === "TXT" ? quoteTxt(content) : content,
    priority: priorityOf({ type, content }, leading ?? priority),
  };
}

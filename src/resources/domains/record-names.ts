import { domainToASCII } from "node:url";
import { invalidField, quote } from "../../contract/api-error.js";
import { MAX_NAME_LENGTH } from "./name-tree.js";

export interface OwnerName {
  /** Within the zone; "@" for the apex. */
  readonly name: string;
  readonly full_name: string;
}

/** Unlike a host's name, a name in DNS may have underscores: "_dmarc". */
const LABEL = /^(?!-)[a-z0-9_-]{1,63}(?<!-)$/;

/** Lower case and Punycode, with any trailing dot kept; "" if the text cannot be a name. */
function toAscii(text: string): string {
  if (/[^\w.*\u0080-\u{10ffff}-]/u.test(text)) return "";
  // With a last label that is a number, domainToASCII would read an IP address.
  return domainToASCII(`${text}.x`).slice(0, -".x".length);
}

const isName = (name: string): boolean => name.split(".").every((label) => LABEL.test(label));

/** Takes "@", a name within the zone or a whole name, any of which may be a wildcard. */
export function readOwnerName(text: string, zone: string): OwnerName {
  const ascii = text === "@" ? zone : toAscii(text);
  const bare = ascii.replace(/\.$/, "");
  if (bare === zone) return { name: "@", full_name: zone };
  const isWhole = bare.endsWith(`.${zone}`);
  const name = isWhole ? bare.slice(0, -zone.length - 1) : bare;
  if (name !== "*" && !isName(name.replace(/^\*\./, ""))) {
    throw invalidField("name", `must be a name such as shop or shop.${zone}, not ${quote(text)}`);
  }
  if (!isWhole && bare !== ascii) throw invalidField("name", `ends in a dot, but is not within ${zone}`);
  const full_name = `${name}.${zone}`;
  if (full_name.length > MAX_NAME_LENGTH) {
    throw invalidField("name", `must have ${MAX_NAME_LENGTH} characters at most, with its domain`);
  }
  return { name, full_name };
}

/** The whole name that a record points to. "@" and a name with no dot are within the zone. */
export function readTarget(text: string, zone: string): string {
  if (text === "@") return zone;
  const ascii = toAscii(text);
  const target = ascii.includes(".") ? ascii.replace(/\.$/, "") : `${ascii}.${zone}`;
  if (!isName(target) || target.length > MAX_NAME_LENGTH || /(^|\.)\d+$/.test(target)) {
    throw invalidField(
      "content",
      `must name a host such as mail.example.com, with no address or URL, not ${quote(text)}`,
    );
  }
  return target;
}

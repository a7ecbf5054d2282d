// HTTPS and SVCB records (RFC 9460).
import { isIPv4, isIPv6 } from "node:net";
import { invalidField } from "../../contract/api-error.js";
import { cleanAddress } from "./addresses.js";
import { isBase64, readNumber, readServer, refuse, tokensIn } from "./parts.js";

/** By their numbers, which is the order that they must be in. */
const NAMES = ["mandatory", "alpn", "no-default-alpn", "port", "ipv4hint", "ech", "ipv6hint"];
const DOH_PATH = 7;

const nameOf = (key: number): string => NAMES[key] ?? `key${key}`;

function keyOf(name: string): number {
  if (name === "dohpath") return DOH_PATH;
  if (NAMES.includes(name)) return NAMES.indexOf(name);
  const key = Number(/^key([1-9]\d{0,4})$/.exec(name)?.[1]);
  return key >= DOH_PATH && key < 65535
    ? key
    : refuse(`parameters named ${NAMES.join(", ")} or keyNNN`, name);
}

const keysIn = (list: string): number[] => [...new Set(list.split(",").map(keyOf))].sort((a, b) => a - b);

function eachIn(list: string, clean: (entry: string) => string | false | undefined): string | undefined {
  const entries = list.split(",").map(clean);
  return entries.every(Boolean) ? entries.join() : undefined;
}

/** Undefined for a value that does not suit its key. */
function cleanValue(key: number, value: string): string | undefined {
  switch (NAMES[key]) {
    case "mandatory":
      return keysIn(value).map(nameOf).join();
    case "alpn":
      return eachIn(value, (id) => /^[\w./-]{1,255}$/.test(id) && id);
    case "no-default-alpn":
      return value === "" ? value : undefined;
    case "port":
      return String(readNumber(value, "port"));
    case "ipv4hint":
      return eachIn(value, (address) => isIPv4(address) && address);
    case "ech":
      return isBase64(value) ? `"${value}"` : undefined;
    case "ipv6hint":
      return eachIn(value, (address) => isIPv6(address) && cleanAddress(address));
    default:
      return (key === DOH_PATH ? /^\/[!#-:<-[\]-~]*\{\?dns\}$/ : /^[!#-:<-[\]-~]+$/).test(value)
        ? `"${value}"`
        : undefined;
  }
}

function readParameters(tokens: readonly string[]): Map<number, string> {
  const parameters = new Map<number, string>();
  for (const token of tokens) {
    const [, name = token, , value = ""] = /^([^=]+)=("?)(.*)\2$/.exec(token) ?? [];
    const key = keyOf(name.toLowerCase());
    if (parameters.has(key)) throw invalidField("content", `has ${nameOf(key)} twice`);
    parameters.set(key, cleanValue(key, value) ?? refuse(`a value that suits ${nameOf(key)}`, value));
  }
  const mandatory = parameters.get(0);
  const needed = [...(mandatory ? keysIn(mandatory) : []), ...(parameters.has(2) ? [1] : [])];
  const missing = needed.find((key) => key === 0 || !parameters.has(key));
  if (missing !== undefined)
    throw invalidField("content", `has a parameter that asks for ${nameOf(missing)} in vain`);
  return parameters;
}

export function readServiceBinding(text: string, zone: string): string {
  const [first, target, ...rest] = tokensIn(text);
  if (!target || target.includes("=") || text.length > 4096)
    refuse('"priority target parameters", such as "1 . alpn=h2"', text);
  const priority = readNumber(first, "priority");
  if (priority === 0 && rest.length > 0)
    throw invalidField(
      "content",
      "has the priority 0, which makes it an alias, and an alias takes no parameters",
    );
  const parameters = [...readParameters(rest)].sort(([a], [b]) => a - b);
  const written = parameters.map(([key, value]) => (value ? `${nameOf(key)}=${value}` : nameOf(key)));
  return [priority, readServer(target, zone), ...written].join(" ");
}

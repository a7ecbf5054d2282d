import { isIP, type LookupFunction } from "node:net";
import { invalidField } from "../../contract/api-error.js";
import { covers, parseRange, parseStoredRanges, type Range } from "../../support/addresses.js";

/** All of IPv4, and the one part of IPv6 that is routed on the internet. */
const ROUTED = parseStoredRanges(["0.0.0.0/0", "2000::/3"]);
/** Azure serves a machine's own configuration from an address that looks public. */
const PLATFORM = parseStoredRanges(["168.63.129.16"]);

const KINDS: Readonly<Record<string, string>> = {
  loopback: "loopback",
  linkLocal: "link-local",
  private: "private",
  uniqueLocal: "private",
  carrierGradeNat: "private",
};

/** The kind of address that this is, if webhooks may not be sent to it. Connects to nothing. */
export function forbiddenKind(ip: string, allowed: readonly Range[]): string | undefined {
  const address = parseRange(ip);
  if (!address) return "reserved";
  if (covers(allowed, address)) return undefined;
  const range = address.network.range();
  if (range === "unicast" && covers(ROUTED, address) && !covers(PLATFORM, address)) return undefined;
  return KINDS[range] ?? "reserved";
}

/** Names the kind and not the address, which would tell a tenant what the operator's resolver knows. */
const refusal = (kind: string): string =>
  `leads to a ${kind} address, which the operator has not allowed with --webhook-allowed-networks`;

/** Why the URL's host is refused, if it is an IP address. Sockets ask no resolver about those. */
export function literalRefusal({ hostname }: URL, allowed: readonly Range[]): string | undefined {
  const host = hostname.replace(/^\[|\]$/g, "");
  const kind = isIP(host) ? forbiddenKind(host, allowed) : undefined;
  return kind && refusal(kind);
}

/** Checks the very answer that the socket connects to, so that a name cannot change in between. */
export function guardLookup(lookup: LookupFunction, allowed: readonly Range[]): LookupFunction {
  return (hostname, options, callback) =>
    lookup(hostname, options, (error, answer, family) => {
      if (error) return callback(error, []);
      const addresses = typeof answer === "string" ? [answer] : answer.map(({ address }) => address);
      if (addresses.length === 0) return callback(new Error(`${hostname} has no address`), []);
      const kind = addresses.map((address) => forbiddenKind(address, allowed)).find(Boolean);
      return kind ? callback(new Error(`The URL ${refusal(kind)}`), []) : callback(null, answer, family);
    });
}

/** Errors do not quote the URL, which may hold a password or a token. */
export function readUrl(text: string, allowed: readonly Range[]): URL {
  if (!/^https?:\/\/[^\s/\\]\S*$/i.test(text) || !URL.canParse(text))
    throw invalidField(
      "url",
      "must be an http or https URL without spaces, such as https://example.com/hook",
    );
  const url = new URL(text);
  if (url.username || url.password)
    throw invalidField("url", "must not hold a user name or password; the signature shows who is calling");
  if (url.port === "0") throw invalidField("url", "must have a port from 1 to 65535");
  const problem = literalRefusal(url, allowed);
  if (problem) throw invalidField("url", problem);
  url.hash = "";
  return url;
}

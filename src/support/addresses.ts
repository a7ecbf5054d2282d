import { isIP } from "node:net";
import ipaddr from "ipaddr.js";

type Address = ipaddr.IPv4 | ipaddr.IPv6;

export interface Range {
  readonly network: Address;
  readonly bits: number;
}

const MAPPED_PREFIX_BITS = 96;
const widthOf = (address: Address): number => (address.kind() === "ipv4" ? 32 : 128);

/** Stricter than ipaddr.js, which reads "1" and "010.0.0.1" as addresses. IPv4-mapped becomes IPv4. */
function parseAddress(text: string): Address | undefined {
  return isIP(text) && !text.includes("%") && ipaddr.isValid(text) ? ipaddr.process(text) : undefined;
}

/** An address or a CIDR range. Bits beyond the prefix are cleared. */
export function parseRange(text: string): Range | undefined {
  const [, addressText = "", bitsText] = /^([^/]+)(?:\/(0|[1-9]\d{0,2}))?$/.exec(text) ?? [];
  const address = parseAddress(addressText);
  if (!address) return undefined;
  const wasMapped = address.kind() === "ipv4" && addressText.includes(":");
  const bits =
    bitsText === undefined ? widthOf(address) : Number(bitsText) - (wasMapped ? MAPPED_PREFIX_BITS : 0);
  if (bits < 0 || bits > widthOf(address)) return undefined;
  const family = address.kind() === "ipv4" ? ipaddr.IPv4 : ipaddr.IPv6;
  return { network: family.networkAddressFromCIDR(`${address}/${bits}`), bits };
}

export function formatRange({ network, bits }: Range): string {
  return bits === widthOf(network) ? network.toString() : `${network}/${bits}`;
}

/** For ranges that were checked when they were stored. */
export function parseStoredRanges(texts: readonly string[]): Range[] {
  return texts.map((text) => {
    const range = parseRange(text);
    if (!range) throw new Error(`The stored address range ${text} is malformed`);
    return range;
  });
}

export function covers(ranges: readonly Range[], { network, bits }: Range): boolean {
  return ranges.some(
    (range) =>
      range.network.kind() === network.kind() &&
      range.bits <= bits &&
      network.match(range.network, range.bits),
  );
}

export function coversAddress(ranges: readonly Range[], ip: string): boolean {
  const address = parseAddress(ip);
  return address !== undefined && covers(ranges, { network: address, bits: widthOf(address) });
}

/** The canonical text of a peer's or a proxy's address, with or without a port; "" if it is none. */
export function cleanAddress(text: string): string {
  const withoutPort = /^\[(.+)\](?::\d+)?$/.exec(text)?.[1] ?? text.replace(/^([\d.]+):\d+$/, "$1");
  return parseAddress(withoutPort.replace(/%.*/, ""))?.toString() ?? "";
}

/**
 * The caller's address. X-Forwarded-For is read from the right, and only for as long as the hop that
 * wrote the entry is a trusted proxy: anything further left is the caller's own claim.
 */
export function clientAddress(
  peer: string,
  forwardedFor: string | undefined,
  trusted: readonly Range[],
): string {
  if (!forwardedFor || trusted.length === 0) return peer;
  let client = peer;
  for (const hop of forwardedFor.split(",").reverse()) {
    if (!coversAddress(trusted, client)) break;
    client = cleanAddress(hop.trim());
  }
  return client;
}

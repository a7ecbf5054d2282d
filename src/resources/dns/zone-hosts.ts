import type { DnsRecordType } from "../../../gen/records.js";

/** Which words of a value name a host; -1 is the last. */
const HOSTS: Partial<Record<DnsRecordType, readonly number[]>> = {
  CNAME: [0],
  NS: [0],
  PTR: [0],
  MX: [-1],
  SRV: [-1],
  NAPTR: [-1],
  HTTPS: [1],
  SVCB: [1],
  SOA: [0, 1],
};

/** A zone file and the API differ in how they tell a whole name from a relative one. */
export function mapHosts(
  type: DnsRecordType,
  words: readonly string[],
  convert: (host: string) => string,
): string {
  const isHost = (index: number): boolean =>
    HOSTS[type]?.some((at) => at === index || at === index - words.length) ?? false;
  return words.map((word, index) => (isHost(index) && word !== "." ? convert(word) : word)).join(" ");
}

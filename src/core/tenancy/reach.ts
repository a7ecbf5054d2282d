import type { DnsRecordPattern } from "../../../gen/records.js";

/** What a key may touch, or what a row or an event concerns. Null is everything, and an empty list nothing. */
export interface Reach {
  readonly domain_ids: readonly string[] | null;
  readonly dns_records: readonly DnsRecordPattern[] | null;
}

/** The reach of a bound key. */
export interface Binding extends Reach {
  readonly domain_ids: readonly string[];
}

export const EVERYTHING: Reach = { domain_ids: null, dns_records: null };

/** On a key, as in the API, an empty list restricts nothing. */
export function bindingOf(key: {
  domain_ids: readonly string[];
  dns_records: readonly DnsRecordPattern[];
}): Binding | undefined {
  const { domain_ids, dns_records } = key;
  if (domain_ids.length === 0) return undefined;
  return { domain_ids, dns_records: dns_records.length > 0 ? dns_records : null };
}

/** A name that ends in ".*" stands for those with further labels there. */
const coversName = (outer: string, inner: string): boolean =>
  outer === inner || (outer.endsWith(".*") && inner.startsWith(outer.slice(0, -1)));

const covers = (outer: DnsRecordPattern, inner: DnsRecordPattern): boolean =>
  coversName(outer.name, inner.name) && (!outer.type || outer.type === inner.type);

type List<Entry> = readonly Entry[] | null;

const allIn = <Entry>(
  inner: List<Entry>,
  outer: List<Entry>,
  has: (a: Entry, b: Entry) => boolean,
): boolean => outer === null || (inner?.every((entry) => outer.some((other) => has(other, entry))) ?? false);

/** `reachesWithin` says the same in SQL. */
export const isWithin = (inner: Reach, outer: Reach): boolean =>
  allIn(inner.domain_ids, outer.domain_ids, Object.is) && allIn(inner.dns_records, outer.dns_records, covers);

/** What either reaches. */
export const union = (a: Reach, b: Reach): Reach => ({
  domain_ids: a.domain_ids && b.domain_ids && [...new Set([...a.domain_ids, ...b.domain_ids])],
  dns_records: a.dns_records &&
    b.dns_records && [
      ...a.dns_records,
      ...b.dns_records.filter((entry) => !allIn([entry], a.dns_records, covers)),
    ],
});

function overlap(a: DnsRecordPattern, b: DnsRecordPattern): DnsRecordPattern[] {
  const name = coversName(a.name, b.name) ? b.name : a.name;
  const type = a.type ?? b.type;
  const shared = type ? { name, type } : { name };
  return covers(a, shared) && covers(b, shared) ? [shared] : [];
}

/** What both reach. */
export function intersection(a: Reach, b: Reach): Reach {
  if (isWithin(a, b)) return a;
  if (isWithin(b, a)) return b;
  const [ids, records] = [b.domain_ids, b.dns_records];
  return {
    domain_ids: a.domain_ids?.filter((id) => ids?.includes(id) ?? true) ?? ids,
    dns_records:
      a.dns_records?.flatMap((one) => records?.flatMap((other) => overlap(one, other)) ?? one) ?? records,
  };
}

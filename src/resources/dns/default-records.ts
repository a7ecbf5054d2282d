import { isIPv4 } from "node:net";
import type { DnsRecordType } from "../../../gen/records.js";
import type { Events } from "../../core/tenancy/events.js";
import { readOwnerName } from "../domains/record-names.js";
import { domains, under } from "../domains/store.js";
import { subdomains } from "../subdomains/store.js";
import { ownAddress } from "./addresses.js";
import { assertWholeZone } from "./rules.js";
import { DEFAULT_TTL, type DnsRecordRow, dnsRecords, dnsZones } from "./store.js";

interface ZoneSettings {
  readonly nameServers: readonly string[];
  readonly publicAddresses: readonly string[];
}

type DefaultRecord = Pick<DnsRecordRow, "type" | "name" | "full_name" | "content" | "served_content" | "ttl">;

/** Refresh, retry, expiry, and how long resolvers remember that a name is absent. */
const SOA_TIMERS = "10800 3600 1209600 300";
const POINTERS: readonly DnsRecordType[] = ["A", "AAAA", "CNAME"];

function record(type: DnsRecordType, name: string, zone: string, content: string): DefaultRecord {
  return { type, ...readOwnerName(name, zone), content, served_content: content, ttl: DEFAULT_TTL };
}

function addressRecords(name: string, zone: string, { publicAddresses }: ZoneSettings): DefaultRecord[] {
  const addresses = publicAddresses.length > 0 ? [...new Set(publicAddresses)] : [ownAddress()];
  return addresses.map((address) => record(isIPv4(address) ? "A" : "AAAA", name, zone, address));
}

function firstRecords(zone: string, settings: ZoneSettings): DefaultRecord[] {
  const servers =
    settings.nameServers.length > 0 ? [...new Set(settings.nameServers)] : [`ns1.${zone}`, `ns2.${zone}`];
  // A name server within the zone can be found only if the zone has its address.
  const hosts = new Set([zone, `www.${zone}`, ...servers.filter((server) => server.endsWith(`.${zone}`))]);
  return [
    // The table's trigger writes the serial in place of the 0.
    record("SOA", "@", zone, `${servers[0]} hostmaster.${zone} 0 ${SOA_TIMERS}`),
    ...servers.map((server) => record("NS", "@", zone, server)),
    ...[...hosts].flatMap((host) => addressRecords(host, zone, settings)),
  ];
}

/** Gives each domain its zone, and each subdomain its addresses, for as long as it exists. */
export function keepDefaultRecords({ events, settings }: { events: Events; settings: ZoneSettings }): void {
  // A zone comes and goes with its domain, whose events stand for it and its records.
  // Unfiltered: the domain itself has passed the filter.
  events.on(domains, "created", async ({ row }, { unfiltered }) => {
    const place = { ...under(row), environment: row.environment };
    const records = firstRecords(row.domain_name, settings).map((values) => ({ ...values, ...place }));
    await unfiltered.insertInto("dns_zones").values(place).execute();
    await unfiltered.insertInto("dns_records").values(records).execute();
  });

  // Ahead of the cascade and with the zone first, so that no serial is raised for each departing record.
  events.on(domains, "deleted", async ({ row }, { unfiltered }) => {
    await unfiltered.deleteFrom("dns_zones").where("domain_id", "=", row.id).execute();
    await unfiltered.deleteFrom("dns_records").where("domain_id", "=", row.id).execute();
  });

  events.on(subdomains, "created", async ({ row: { id, user_id, domain_id, full_name } }, change) => {
    assertWholeZone(change, "add a subdomain");
    const [zone] = await change.all(dnsZones, { domain_id });
    const existing = await change.all(dnsRecords, { domain_id, full_name });
    // Where the owner has already pointed the name somewhere, that stands.
    if (!zone || existing.some(({ type }) => POINTERS.includes(type))) return;
    for (const values of addressRecords(full_name, zone.domain_name, settings)) {
      await change.insert(dnsRecords, { ...values, user_id, domain_id, subdomain_id: id });
    }
  });

  events.on(subdomains, "deleted", ({ row }, change) => {
    assertWholeZone(change, "delete a subdomain");
    return change.deleteAll(dnsRecords, { subdomain_id: row.id });
  });
}

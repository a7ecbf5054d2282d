import type { Generated } from "kysely";
import { sql } from "kysely";
import { DnsRecordSchema, DnsZoneSchema } from "../../../gen/panelgate/v1/dns_pb.js";
import type { DnsRecordType } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import type { ProvisioningColumns } from "../../core/db/columns.js";
import { type BoundViewer, byDomain, isBoundDomain, isBoundRecord } from "../../core/tenancy/bound.js";
import type { Reach } from "../../core/tenancy/reach.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { type Condition, defineResource, type RowOf } from "../../core/tenancy/resource.js";
import type { DomainColumns } from "../domains/store.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    dns_zones: DomainColumns &
      ProvisioningColumns & {
        number: Generated<number>;
        serial: Generated<number>;
      };
    dns_records: DomainColumns &
      ProvisioningColumns & {
        subdomain_id: string | null;
        type: DnsRecordType;
        name: string;
        full_name: string;
        content: string;
        served_content: string;
        ttl: number;
        priority: number | null;
        /** A default, which goes when a caller adds a record of its kind. */
        gives_way: Generated<boolean>;
      };
  }
}

export const DEFAULT_TTL = 3600;
export const MAX_RECORDS = 20_000;

const matches = (binding: BoundViewer | undefined): Condition =>
  binding ? isBoundRecord(binding, sql`dns_records.name`, sql`dns_records.type`) : sql`true`;

export const reachOfRecord = ({
  domain_id,
  name,
  type,
}: {
  domain_id: string;
  name: string;
  type: DnsRecordType;
}): Reach => ({
  domain_ids: [domain_id],
  dns_records: [{ name, type }],
});

export const dnsZones = defineResource({
  table: "dns_zones",
  noun: "dns_zone",
  // A zone's changes are those of its records.
  verbs: [],
  schema: DnsZoneSchema,
  readScope: "dns:read",
  nameField: "domain_name",
  ceiling: "a unique constraint",
  bound: byDomain("domain_id"),
  computed: (_, binding) => ({
    domain_name: sql<string>`select domain_name from domains where id = dns_zones.domain_id`,
    record_count: binding?.dnsRecords
      ? sql<number>`select count(*) from dns_records where domain_id = dns_zones.domain_id and ${matches(binding)}`
      : sql<number>`size_of(shelf_of('dns_records', 'domain_id', domain_id::text, environment))`,
    name_servers: sql<string[]>`array(
      select content from dns_records
      where domain_id = dns_zones.domain_id and name = '@' and type = 'NS' and ${matches(binding)} order by content)`,
  }),
});

export const dnsRecords = defineResource({
  table: "dns_records",
  noun: "dns_record",
  schema: DnsRecordSchema,
  readScope: "dns:read",
  nameField: "full_name",
  ceiling: { most: MAX_RECORDS, per: "domain_id" },
  bound: {
    where: (binding) => sql`${isBoundDomain(binding, "domain_id")} and ${matches(binding)}`,
    reachOf: reachOfRecord,
  },
  conflicts: { dns_records_same: "The zone already has this record" },
});

export type DnsRecordRow = RowOf<typeof dnsRecords>;

export async function zoneOf(reader: Reader, domain_id: string): Promise<RowOf<typeof dnsZones>> {
  const [zone] = await reader.all(dnsZones, { domain_id });
  if (!zone) throw new ApiError("NOT_FOUND", `No domain with a zone has the id ${domain_id}`);
  return zone;
}

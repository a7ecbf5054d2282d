import type { CreateDnsRecordRequest } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { readOwnerName } from "../domains/record-names.js";
import { type DomainRow, domains, under } from "../domains/store.js";
import { DEFAULT_PRIORITIES, priorityOf, readValue } from "./content.js";
import { importZone } from "./import-zone.js";
import { readZone } from "./read-zone.js";
import { assertNotLastNameServer, assertNotSoa, assertNullMxAlone, checkPlace } from "./rules.js";
import { DEFAULT_TTL, type DnsRecordRow, dnsRecords, zoneOf } from "./store.js";
import { writeZone } from "./write-zone.js";

/** Changes to a zone take turns on its domain's lock, which comes before the record's. */
async function lockRecord(change: Change, id: string): Promise<{ domain: DomainRow; record: DnsRecordRow }> {
  const domain = await change.lock(domains, (await change.get(dnsRecords, id)).domain_id);
  const record = await change.lock(dnsRecords, id);
  assertNotSoa(record);
  return { domain, record };
}

export async function addRecord(
  change: Change,
  { domain_id, type, name, content, ttl, priority }: CreateDnsRecordRequest,
  { gives_way = false, isRestored = false } = {},
): Promise<DnsRecordRow> {
  const domain = await change.lock(domains, domain_id);
  const record = {
    type,
    ...readOwnerName(name || "@", domain.domain_name),
    ...readValue(type, content, priority, domain.domain_name),
  };
  const neighbours = await checkPlace(change, domain, record);
  if (!isRestored) assertNullMxAlone(record, neighbours);
  return change.insert(dnsRecords, {
    ...under(domain),
    ...record,
    gives_way,
    ttl: ttl || (neighbours.find((other) => other.type === type)?.ttl ?? DEFAULT_TTL),
    priority: record.priority ?? DEFAULT_PRIORITIES[type],
  });
}

export function dnsService(): Handlers<"DnsService"> {
  return {
    getDnsZone: ({ domain_id }, tenant) => zoneOf(tenant, domain_id),

    async listDnsRecords({ domain_id, type, name, ...paging }, tenant) {
      const { domain_name } = await zoneOf(tenant, domain_id);
      const named = name ? readOwnerName(name, domain_name) : {};
      return tenant.list(dnsRecords, paging, { domain_id, type, ...named });
    },

    createDnsRecord: (request, tenant) => tenant.change((change) => addRecord(change, request)),

    updateDnsRecord: ({ id, type, name, content, ttl, priority }, tenant) =>
      tenant.change(async (change) => {
        const { domain, record } = await lockRecord(change, id);
        if (type && type !== record.type) {
          throw invalidField("type", `cannot change from ${record.type}; delete the record and add another`);
        }
        const values = {
          ...(name ? readOwnerName(name, domain.domain_name) : {}),
          // Content that comes back as it was shown is not read again, which would unquote a text twice.
          ...(content === undefined || content === record.content
            ? {
                priority:
                  (priority ?? record.priority) === record.priority
                    ? undefined
                    : priorityOf(record, priority),
              }
            : readValue(record.type, content, priority, domain.domain_name)),
        };
        const next = { ...record, ...values };
        if (next.name !== record.name) await assertNotLastNameServer(change, record);
        const neighbours = await checkPlace(change, domain, next);
        // Once its owner points it elsewhere, a record no longer goes with its subdomain, nor gives way.
        const isMoved = next.name !== record.name || next.content !== record.content;
        if (isMoved) assertNullMxAlone(next, neighbours);
        const owned = isMoved && { subdomain_id: null, gives_way: false };
        return change.update(dnsRecords, id, { ...values, ...owned, ttl: ttl || undefined });
      }),

    exportDnsZone: ({ domain_id }, tenant) =>
      tenant.inTurn("reports", async () => {
        const { domain_name } = await zoneOf(tenant, domain_id);
        const data = Buffer.from(writeZone(domain_name, await tenant.all(dnsRecords, { domain_id })));
        return { data, size: data.length, filename: `${domain_name}.zone`, content_type: "text/dns" };
      }),

    importDnsZone: (request, tenant) =>
      tenant.inTurn("reports", async () => {
        const { domain_name } = await tenant.get(domains, request.domain_id);
        const records = await readZone(request.content, domain_name, tenant.warn);
        return tenant.change((change) => importZone(change, request, records));
      }),

    deleteDnsRecord: ({ id }, tenant) =>
      tenant.change(async (change) => {
        const { record } = await lockRecord(change, id);
        await assertNotLastNameServer(change, record);
        return change.delete(dnsRecords, id);
      }),
  };
}

import type { Dkim, MailPolicy } from "../../../gen/records.js";
import type { Vault } from "../../core/secrets/vault.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { standsFor } from "../dns/giving-way.js";
import { type DnsRecordRow, dnsRecords } from "../dns/store.js";
import { type DomainRow, domains } from "../domains/store.js";
import { type DkimKeyRow, dkimRecord, enableDkim, publishes } from "./dkim.js";
import { DMARC, MX, recordsFor, SPF } from "./mail-records.js";
import { DKIM_SELECTOR } from "./mail-server.js";
import { updateSpf } from "./spf.js";
import { dkimKeys } from "./store.js";

const keyOf = async (reader: Reader, domain_id: string): Promise<DkimKeyRow | undefined> =>
  (await reader.all(dkimKeys, { domain_id }))[0];

const unsigned = ({ id, domain_name }: DomainRow): Dkim => ({
  domain_id: id,
  domain_name,
  enabled: false,
  public_key: "",
  selector: DKIM_SELECTOR,
  record: "",
  provisioning: "recorded",
  provisioning_error: "",
});

const policyOf = ([first]: readonly DnsRecordRow[]): MailPolicy => ({
  enabled: first !== undefined,
  record: first?.content ?? "",
});

export function deliverabilityService(parts: {
  events: Events;
  vault: Vault;
}): Handlers<"DeliverabilityService"> {
  const { events, vault } = parts;
  events.on(domains, "deleted", ({ row }, change) => change.deleteAll(dkimKeys, { domain_id: row.id }));
  // Once another key has taken the name, our signatures could only fail.
  for (const verb of ["created", "updated"]) {
    events.on(dnsRecords, verb, async ({ row }, change) => {
      const key = standsFor(row, dkimRecord()) && (await keyOf(change, row.domain_id));
      if (key && !publishes(row, key)) await change.update(dkimKeys, key.id, { enabled: false });
    });
  }

  return {
    async getEmailDeliverability({ id }, tenant) {
      const domain = await tenant.get(domains, id);
      const key = await keyOf(tenant, id);
      const mx = (await recordsFor(tenant, id, MX)).sort((a, b) => Number(a.priority) - Number(b.priority));
      const spf = await recordsFor(tenant, id, SPF);
      const dkim = await recordsFor(tenant, id, dkimRecord());
      const dmarc = (await recordsFor(tenant, id, DMARC)).filter(
        ({ type, content }) => type !== "TXT" || /^v *= *DMARC1/.test(content),
      );
      const isSound = {
        mx: mx.length > 0,
        spf: spf.length === 1,
        dkim: key?.enabled && dkim.some((record) => publishes(record, key)),
        dmarc: dmarc.length === 1,
      };
      return {
        domain_name: domain.domain_name,
        dkim: key ?? unsigned(domain),
        spf: policyOf(spf),
        dmarc: policyOf(dmarc),
        mx: { enabled: isSound.mx, hosts: mx.map(({ content }) => content) },
        missing: Object.entries(isSound).flatMap(([kind, is]) => (is ? [] : kind)),
      };
    },

    getDkim: async ({ id }, tenant) => (await keyOf(tenant, id)) ?? unsigned(await tenant.get(domains, id)),

    enableDkim: ({ id }, tenant) =>
      tenant.change(async (change) => enableDkim(change, vault, await change.lock(domains, id))),

    disableDkim: ({ id }, tenant) =>
      tenant.change(async (change) => {
        const domain = await change.lock(domains, id);
        const key = await keyOf(change, id);
        return key ? change.update(dkimKeys, key.id, { enabled: false }) : unsigned(domain);
      }),

    async getSpf({ id }, tenant) {
      return policyOf(await recordsFor(tenant, (await tenant.get(domains, id)).id, SPF));
    },

    updateSpf: (request, tenant) =>
      tenant.change(async (change) => {
        await updateSpf(change, request);
        return policyOf(await recordsFor(change, request.id, SPF));
      }),
  };
}

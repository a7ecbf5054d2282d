import { randomUUID } from "node:crypto";
import { type RawBuilder, sql } from "kysely";
import { CertificateOrderSchema, CertificateSchema } from "../../../gen/panelgate/v1/ssl_pb.js";
import type { CertificateSource } from "../../../gen/records.js";
import type { Vault } from "../../core/secrets/vault.js";
import { byDomain } from "../../core/tenancy/bound.js";
import type { Change } from "../../core/tenancy/change.js";
import { defineResource, type RowOf } from "../../core/tenancy/resource.js";
import { clearLoss } from "../domains/losses.js";
import { type DomainRow, domains } from "../domains/store.js";
import type { Bundle } from "./bundle.js";
import type { Schedule } from "./schedule.js";

const domainName = (table: string): RawBuilder<string> =>
  sql`select domain_name from domains where id = ${sql.ref(`${table}.domain_id`)}`;

/** At most one for each domain. Whoever changes it, or the domain's order, first locks the domain. */
export const certificates = defineResource({
  table: "certificates",
  noun: "certificate",
  verbs: ["created", "replaced", "expired", "deleted"],
  schema: CertificateSchema,
  readScope: "ssl:read",
  nameField: "domain_name",
  ceiling: "a unique constraint",
  bound: byDomain("domain_id"),
  computed: () => ({ domain_name: domainName("certificates") }),
});

/** Only a domain's latest order is kept. */
export const orders = defineResource({
  table: "certificate_orders",
  noun: "certificate_order",
  verbs: ["created", "delayed", "completed", "failed", "deleted"],
  schema: CertificateOrderSchema,
  readScope: "ssl:read",
  nameField: "domain_name",
  ceiling: "a unique constraint",
  bound: byDomain("domain_id"),
  computed: () => ({ domain_name: domainName("certificate_orders") }),
});

export type CertificateRow = RowOf<typeof certificates>;
export type OrderRow = RowOf<typeof orders>;

/** Gives a locked domain this certificate, in place of any that it has. */
export async function install(
  change: Change,
  vault: Vault,
  domain: DomainRow,
  { private_key, ...facts }: Bundle & { source: CertificateSource } & (Schedule | { renews_at: Date | null }),
): Promise<void> {
  const [old] = await change.all(certificates, { domain_id: domain.id });
  const id = old?.id ?? randomUUID();
  const private_key_sealed = vault.seal(private_key, { table: "certificates", id });
  const values = { due_at: null, advice_at: null, ...facts, private_key_sealed };
  if (old) await change.update(certificates, id, values, "replaced");
  else await change.insert(certificates, { ...values, id, user_id: domain.user_id, domain_id: domain.id });
  await change.update(domains, domain.id, { ssl_enabled: facts.expires_at > change.now });
  await clearLoss(change, domains, domain.id, "certificate");
}

/** Brings forward or puts off a renewal. Unfiltered and unannounced: the certificate itself is unchanged. */
export async function scheduleRenewal(change: Change, domainId: string, time: number): Promise<void> {
  await change.unfiltered
    .updateTable("certificates")
    .set({ renews_at: new Date(time) })
    .where("domain_id", "=", domainId)
    .where("source", "=", "acme")
    .execute();
}

import { type Expression, type SelectQueryBuilder, sql } from "kysely";
import { WebhookSchema } from "../../../gen/panelgate/v1/webhook_pb.js";
import type { WebhookStatus } from "../../../gen/records.js";
import { isAsNarrow, reachOfKey } from "../../access/keys/store.js";
import { grantedBy } from "../../contract/scopes.js";
import type { Db } from "../../core/db/database.js";
import type { Tables } from "../../core/db/tables.js";
import type { SealedFor } from "../../core/secrets/vault.js";
import { reachesWithin } from "../../core/tenancy/bound.js";
import { computedFields } from "../../core/tenancy/queries.js";
import { intersection, type Reach } from "../../core/tenancy/reach.js";
import { defineResource, LIFE, type RowOf } from "../../core/tenancy/resource.js";

type KeyBinding = Parameters<typeof reachOfKey>[0];

/** The binding that a webhook was made under, less whatever its key has lost since. */
export function presentReach(webhook: Reach & { key_binding: KeyBinding | null }): Reach {
  const own = { domain_ids: webhook.domain_ids, dns_records: webhook.dns_records };
  return webhook.key_binding ? intersection(own, reachOfKey(webhook.key_binding)) : own;
}

export const webhooks = defineResource({
  table: "webhooks",
  noun: "webhook",
  verbs: [...LIFE, "disabled", "regenerated", "resent", "test"],
  schema: WebhookSchema,
  readScope: "webhooks:read",
  nameField: "name",
  ceiling: { most: 50, per: "user_id" },
  bound: {
    where: (binding) => sql`(${reachesWithin(binding)})
      or exists (select from api_keys where id = webhooks.key_id and ${isAsNarrow(binding)})`,
    reachOf: presentReach,
  },
  computed: (now) => ({
    status: sql<WebhookStatus>`case
      when webhooks.key_id is not null and not exists (
        select from api_keys
        where id = webhooks.key_id and revoked_at is null and coalesce(expires_at > ${now}, true)
      ) then 'key_ended'
      when exists (
        select from accounts where status <> 'active'
        and id in (webhooks.user_id, (select user_id from api_keys where id = webhooks.key_id))
      ) then 'owner_suspended'
      when active then 'active' else 'inactive' end`,
    key_scopes: sql<string[] | null>`select scopes from api_keys where id = webhooks.key_id`,
    key_binding: sql<KeyBinding | null>`
      select json_build_object('domain_ids', domain_ids, 'dns_records', dns_records) from api_keys where id = webhooks.key_id`,
    bound: sql<boolean>`webhooks.domain_ids is not null
      or exists (select from api_keys where id = webhooks.key_id and domain_ids <> '{}')`,
  }),
});

export type WebhookRow = RowOf<typeof webhooks>;

export const webhookRow = (id: string): SealedFor => ({ table: webhooks.table, id });

/** The scopes that a webhook was made with, less any that its key has lost since. */
export function presentScopes({ scopes, key_scopes }: WebhookRow): string[] {
  if (!key_scopes) return scopes;
  const granted = grantedBy(key_scopes);
  return scopes.filter((scope) => granted.has(scope));
}

/** Unfiltered: an event goes to webhooks above the account that caused it, which cannot see them. */
export function selectWebhooks(
  db: Db,
  now: Expression<Date>,
): SelectQueryBuilder<Tables, "webhooks", WebhookRow> {
  return db.selectFrom("webhooks").selectAll().select(computedFields(webhooks, now)).$castTo<WebhookRow>();
}

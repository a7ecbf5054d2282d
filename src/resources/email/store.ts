import type { Generated } from "kysely";
import { sql } from "kysely";
import { DkimSchema } from "../../../gen/panelgate/v1/deliverability_pb.js";
import { EmailForwarderSchema, MailboxSchema } from "../../../gen/panelgate/v1/email_pb.js";
import type { ProvisioningColumns } from "../../core/db/columns.js";
import { byDomain } from "../../core/tenancy/bound.js";
import { defineResource, LIFE } from "../../core/tenancy/resource.js";
import { SUSPENSION } from "../../core/tenancy/suspension.js";
import type { LossColumns } from "../domains/losses.js";
import type { DomainColumns } from "../domains/store.js";
import type { LoginColumns } from "../logins/update-access.js";
import { DKIM_SELECTOR } from "./mail-server.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    email_accounts: DomainColumns & ProvisioningColumns & LoginColumns & LossColumns & { email: string };
    email_usage: { email: string; environment: Generated<"live">; bytes: number; messages: number };
    email_forwarders: DomainColumns &
      ProvisioningColumns & { source: string; destination: string; other_destinations: Generated<string[]> };
    dkim_keys: DomainColumns &
      ProvisioningColumns & { enabled: boolean; public_key: string; private_key_sealed: Buffer };
  }
}

export const mailboxes = defineResource({
  table: "email_accounts",
  noun: "email_account",
  verbs: [...LIFE, ...SUSPENSION, "password_changed"],
  schema: MailboxSchema,
  readScope: "email:read",
  nameField: "email",
  ceiling: { most: 50_000, per: "user_id" },
  bound: byDomain("domain_id"),
  computed: () => ({
    username: sql<string>`split_part(email, '@', 1)`,
    used_quota_mb: sql<number>`coalesce((
      select ceil(greatest(bytes, 0) / 1048576.0)::bigint from email_usage
      where email = email_accounts.email and environment = email_accounts.environment
    ), 0)`,
  }),
  conflicts: { email_accounts_email: "A mailbox has this address" },
});

export const forwarders = defineResource({
  table: "email_forwarders",
  noun: "email_forwarder",
  schema: EmailForwarderSchema,
  readScope: "email:read",
  nameField: "source",
  ceiling: { most: 50_000, per: "user_id" },
  bound: byDomain("domain_id"),
  computed: () => ({
    source_email: sql<string>`source`,
    destination_emails: sql<string[]>`destination || other_destinations`,
  }),
  conflicts: { email_forwarders_route: "This source is already forwarded to this destination" },
});

/** What comes before the key in its record. */
export const DKIM_PREFIX = "v=DKIM1; k=rsa; p=";

/** At most one for each domain. Whoever changes it first locks the domain. */
export const dkimKeys = defineResource({
  table: "dkim_keys",
  noun: "dkim_key",
  schema: DkimSchema,
  readScope: "email:read",
  nameField: "domain_name",
  ceiling: "a unique constraint",
  bound: byDomain("domain_id"),
  computed: () => ({
    domain_name: sql<string>`select domain_name from domains where id = dkim_keys.domain_id`,
    selector: sql<string>`${sql.lit(DKIM_SELECTOR)}::text`,
    record: sql<string>`${sql.lit(DKIM_PREFIX)} || public_key`,
  }),
  conflicts: { dkim_keys_domain: "The domain already has a DKIM key" },
});

import type { Generated } from "kysely";
import { sql } from "kysely";
import { EmailForwarderSchema, MailboxSchema } from "../../../gen/panelgate/v1/email_pb.js";
import type { ProvisioningColumns } from "../../core/db/columns.js";
import { byDomain } from "../../core/tenancy/bound.js";
import { defineResource, LIFE } from "../../core/tenancy/resource.js";
import { SUSPENSION } from "../../core/tenancy/suspension.js";
import type { LossColumns } from "../domains/losses.js";
import type { DomainColumns } from "../domains/store.js";
import type { LoginColumns } from "../logins/update-access.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    email_accounts: DomainColumns & ProvisioningColumns & LoginColumns & LossColumns & { email: string };
    email_usage: { email: string; environment: Generated<"live">; bytes: number; messages: number };
    email_forwarders: DomainColumns & ProvisioningColumns & { source: string; destination: string };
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
  conflicts: { email_forwarders_route: "This source is already forwarded to this destination" },
});

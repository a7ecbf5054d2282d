import { sql } from "kysely";
import { AutoresponderSchema } from "../../../gen/panelgate/v1/autoresponder_pb.js";
import type { ProvisioningColumns } from "../../core/db/columns.js";
import { byDomain } from "../../core/tenancy/bound.js";
import { defineResource } from "../../core/tenancy/resource.js";
import type { DomainColumns } from "../domains/store.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    email_autoresponders: DomainColumns &
      ProvisioningColumns & { email_account_id: string; subject: string; message: string };
  }
}

export const autoresponders = defineResource({
  table: "email_autoresponders",
  noun: "email_autoresponder",
  verbs: ["created", "deleted"],
  schema: AutoresponderSchema,
  readScope: "email:read",
  nameField: "subject",
  ceiling: "a unique constraint",
  bound: byDomain("domain_id"),
  computed: () => ({
    email_account: sql<{ email: string }>`
      select json_build_object('email', email) from email_accounts where id = email_account_id`,
  }),
  conflicts: { email_autoresponders_mailbox: "This mailbox already has an autoresponder" },
});

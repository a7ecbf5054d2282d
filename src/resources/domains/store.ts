import type { Generated } from "kysely";
import { sql } from "kysely";
import { DomainSchema } from "../../../gen/panelgate/v1/domain_pb.js";
import type { WebServer } from "../../../gen/records.js";
import type { OwnedColumns, ProvisioningColumns, SuspensionColumns } from "../../core/db/columns.js";
import { type AccountRow, lockOwner } from "../../core/tenancy/accounts.js";
import { byDomain } from "../../core/tenancy/bound.js";
import type { Change } from "../../core/tenancy/change.js";
import { defineResource, LIFE, type RowOf } from "../../core/tenancy/resource.js";
import { SUSPENSION } from "../../core/tenancy/suspension.js";
import type { LossColumns } from "./losses.js";

/** What a table that hangs off a domain has. */
export interface DomainColumns extends OwnedColumns {
  domain_id: string;
}

declare module "../../core/db/tables.js" {
  interface Tables {
    domains: OwnedColumns &
      SuspensionColumns &
      ProvisioningColumns &
      LossColumns & {
        domain_name: string;
        document_root: string;
        php_version: Generated<string>;
        web_server: Generated<WebServer>;
        ssl_enabled: Generated<boolean>;
        force_https: Generated<boolean>;
      };
  }
}

export const domains = defineResource({
  table: "domains",
  noun: "domain",
  verbs: [...LIFE, ...SUSPENSION, "certificate_requested"],
  schema: DomainSchema,
  readScope: "domains:read",
  nameField: "domain_name",
  ceiling: { most: 200_000, per: "user_id" },
  bound: byDomain("id"),
  computed: () => ({ domain: sql<string>`domain_name` }),
  conflicts: { domains_name: "This domain is already on the server" },
});

export type DomainRow = RowOf<typeof domains>;

export interface OwnedDomain {
  readonly owner: AccountRow;
  readonly domain: DomainRow;
}

/** Locks the owner before the domain, as deleting an account does, so that the two cannot deadlock. */
export async function lockDomain(change: Change, id: string): Promise<OwnedDomain> {
  const owner = await lockOwner(change, (await change.get(domains, id)).user_id);
  return { owner, domain: await change.lock(domains, id) };
}

/** The columns that tie a new row to the domain and its owner. */
export const under = ({ id, user_id }: DomainRow): { domain_id: string; user_id: string } => ({
  domain_id: id,
  user_id,
});

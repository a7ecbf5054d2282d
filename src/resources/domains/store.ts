import { sql } from "kysely";
import { DomainSchema } from "../../../gen/panelgate/v1/domain_pb.js";
import { type AccountRow, lockOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import { defineResource, type RowOf } from "../../core/tenancy/resource.js";

export const domains = defineResource({
  table: "domains",
  noun: "domain",
  schema: DomainSchema,
  readScope: "domains:read",
  nameField: "domain_name",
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

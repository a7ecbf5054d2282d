import type { Generated } from "kysely";
import { sql } from "kysely";
import { SubdomainSchema } from "../../../gen/panelgate/v1/subdomain_pb.js";
import type { Status } from "../../../gen/records.js";
import type { ProvisioningColumns } from "../../core/db/columns.js";
import { byDomain } from "../../core/tenancy/bound.js";
import { defineResource } from "../../core/tenancy/resource.js";
import type { DomainColumns } from "../domains/store.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    subdomains: DomainColumns &
      ProvisioningColumns & {
        subdomain_name: string;
        full_name: string;
        document_root: string;
        php_version: string;
        ssl_enabled: Generated<boolean>;
      };
  }
}

export const subdomains = defineResource({
  table: "subdomains",
  noun: "subdomain",
  schema: SubdomainSchema,
  readScope: "domains:read",
  nameField: "full_name",
  ceiling: { most: 5000, per: "domain_id" },
  bound: byDomain("domain_id"),
  computed: () => ({ status: sql<Status>`select status from domains where id = subdomains.domain_id` }),
  conflicts: { subdomains_name: "This subdomain is already on the server" },
});

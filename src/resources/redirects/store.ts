import type { Generated } from "kysely";
import { RedirectSchema } from "../../../gen/panelgate/v1/redirect_pb.js";
import type { RedirectType } from "../../../gen/records.js";
import type { ProvisioningColumns } from "../../core/db/columns.js";
import { byDomain } from "../../core/tenancy/bound.js";
import { defineResource } from "../../core/tenancy/resource.js";
import type { DomainColumns } from "../domains/store.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    redirects: DomainColumns &
      ProvisioningColumns & {
        source_path: string;
        destination_url: string;
        redirect_type: Generated<RedirectType>;
      };
  }
}

export const redirects = defineResource({
  table: "redirects",
  noun: "redirect",
  schema: RedirectSchema,
  readScope: "domains:read",
  nameField: "source_path",
  // Each one is a line in a configuration that all tenants share.
  ceiling: { most: 1000, per: "domain_id" },
  bound: byDomain("domain_id"),
  conflicts: { redirects_source: "The domain already has a redirect for this source_path" },
});

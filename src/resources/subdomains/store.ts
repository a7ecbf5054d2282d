import { sql } from "kysely";
import { SubdomainSchema } from "../../../gen/panelgate/v1/subdomain_pb.js";
import type { Status } from "../../../gen/records.js";
import { defineResource } from "../../core/tenancy/resource.js";

export const subdomains = defineResource({
  table: "subdomains",
  noun: "subdomain",
  schema: SubdomainSchema,
  readScope: "domains:read",
  nameField: "full_name",
  computed: () => ({ status: sql<Status>`select status from domains where id = subdomains.domain_id` }),
  conflicts: { subdomains_name: "This subdomain is already on the server" },
});

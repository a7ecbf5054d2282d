import { sql } from "kysely";
import { PhpOverrideSchema } from "../../../gen/panelgate/v1/php_pb.js";
import { defineResource } from "../../core/tenancy/resource.js";

export const phpOverrides = defineResource({
  table: "php_overrides",
  noun: "php_override",
  schema: PhpOverrideSchema,
  readScope: "domains:read",
  nameField: "domain_name",
  computed: () => ({
    domain_name: sql<string>`select domain_name from domains where id = php_overrides.domain_id`,
  }),
});

import { sql } from "kysely";
import { PhpOverrideSchema } from "../../../gen/panelgate/v1/php_pb.js";
import { byDomain } from "../../core/tenancy/bound.js";
import { defineResource } from "../../core/tenancy/resource.js";
import type { DomainColumns } from "../domains/store.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    php_overrides: DomainColumns & {
      memory_limit: number | null;
      max_execution_time: number | null;
      upload_max_filesize: number | null;
      post_max_size: number | null;
    };
  }
}

export const phpOverrides = defineResource({
  table: "php_overrides",
  noun: "php_override",
  schema: PhpOverrideSchema,
  readScope: "domains:read",
  nameField: "domain_name",
  ceiling: "a unique constraint",
  bound: byDomain("domain_id"),
  computed: () => ({
    domain_name: sql<string>`select domain_name from domains where id = php_overrides.domain_id`,
  }),
});

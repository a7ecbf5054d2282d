import { sql } from "kysely";
import { HostedDatabaseSchema } from "../../../gen/panelgate/v1/database_pb.js";
import { MysqlUserSchema } from "../../../gen/panelgate/v1/mysql_user_pb.js";
import type { MysqlRole } from "../../../gen/records.js";
import type { ProvisioningColumns } from "../../core/db/columns.js";
import { byDomain } from "../../core/tenancy/bound.js";
import { defineResource, LIFE, type RowOf } from "../../core/tenancy/resource.js";
import type { LossColumns } from "../domains/losses.js";
import type { DomainColumns } from "../domains/store.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    databases: DomainColumns & ProvisioningColumns & LossColumns & { database_name: string };
    mysql_users: DomainColumns &
      ProvisioningColumns & {
        database_id: string;
        username: string;
        role: MysqlRole;
        is_primary: boolean;
        password_hash_sealed: Buffer;
      };
  }
}

export const databases = defineResource({
  table: "databases",
  noun: "database",
  schema: HostedDatabaseSchema,
  readScope: "databases:read",
  nameField: "database_name",
  ceiling: { most: 10_000, per: "user_id" },
  bound: byDomain("domain_id"),
  conflicts: { databases_name: "A database on the server has this name; choose another" },
});

export type DatabaseRow = RowOf<typeof databases>;

export const mysqlUsers = defineResource({
  table: "mysql_users",
  noun: "mysql_user",
  verbs: [...LIFE, "password_changed"],
  schema: MysqlUserSchema,
  readScope: "databases:read",
  nameField: "username",
  ceiling: { most: 20_000, per: "user_id" },
  bound: byDomain("domain_id"),
  computed: () => ({
    database_name: sql<string>`select database_name from databases where id = mysql_users.database_id`,
  }),
  conflicts: { mysql_users_name: "A database user on the server has this name; choose another" },
});

export type MysqlUserRow = RowOf<typeof mysqlUsers>;

import type { Module } from "../../core/module.js";
import { siteRowsOf } from "../domains/site-rows.js";
import { sharedNameSettings } from "../logins/shared-names.js";
import { databaseImporter, userImporter } from "./imports.js";
import { databaseService } from "./service.js";
import { databases, mysqlUsers } from "./store.js";
import { mysqlUserService } from "./user-service.js";

export const databasesModule = {
  settings: sharedNameSettings,
  announces: [databases, mysqlUsers],
  backup: [
    siteRowsOf(databases, {
      imports: databaseImporter,
      limit: "max_databases",
      feature: "mysql_access_enabled",
      holdsDataAs: "database_name",
      updatesAllBut: [],
    }),
    // A database user gets its old password back, since the restored files name it.
    siteRowsOf(mysqlUsers, {
      imports: userImporter,
      feature: "mysql_access_enabled",
      parent: "database_id",
      updatesAllBut: [],
    }),
  ],
  services: { DatabaseService: databaseService, MysqlUserService: mysqlUserService },
} satisfies Module;

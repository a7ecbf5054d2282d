import { invalidField, quote } from "../../contract/api-error.js";
import type { AccountRow } from "../../core/tenancy/accounts.js";
import { type Naming, newName, type SharedName } from "../logins/shared-names.js";
import { databases, mysqlUsers } from "./store.js";

/** One list for databases and users, since a database may take its user's name. */
const RESERVED = new Set([
  // MariaDB's own. Those with a dot, such as mariadb.sys, fail the field's pattern.
  "information_schema",
  "performance_schema",
  "mysql",
  "mariadb",
  "sys",
  "test",
  "root",
  // Words that GRANT reads as something other than a user.
  "public",
  "none",
  "current_user",
  "current_role",
  // What a hosting server's own software uses.
  "panelgate",
  "phpmyadmin",
  "debian-sys-maint",
]);

/** The agent's ledger, roles and workers. */
const AGENTS_OWN = /^panelgate-/i;

export const DATABASE_NAME: SharedName = {
  resource: databases,
  indexed: "lower(database_name)",
  maxLength: 64,
};
export const USER_NAME: SharedName = { resource: mysqlUsers, indexed: "lower(username)", maxLength: 32 };

export function assertNotReserved(name: string, field: string): void {
  if (RESERVED.has(name.toLowerCase()) || AGENTS_OWN.test(name)) {
    throw invalidField(field, `cannot be ${quote(name)}, which is reserved for the database server`);
  }
}

/** The name under which a caller's new database or user is made. */
export function readNewName(
  naming: Naming,
  kind: SharedName,
  owner: AccountRow,
  given: string,
  field: string,
): string {
  const name = newName(naming, kind, owner, given, field);
  assertNotReserved(name, field);
  return name;
}

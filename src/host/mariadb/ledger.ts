// What Panelgate has made is written down in MariaDB itself, so that the list and the data are moved, lost
// and recovered together. A name is entered before it is made, and struck out after it is dropped.
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { ApiError } from "../../contract/api-error.js";
import type { Host } from "../machine/layout.js";
import { type Admin, isServerError, quoteName } from "./admin.js";
import type { Claim, Database } from "./contract.js";
import { dropLogin, grant, roleOf } from "./logins.js";

// The agent's own names have a hyphen, which no tenant's has.
export const CLAIMS = "`panelgate-ledger`.claims";
export const LOGINS = "`panelgate-ledger`.logins";
/** Holds a database's tables while it is being restored. */
export const asideOf = ({ id }: Database): string => `panelgate-aside-${id}`;
/** Dumps and imports a database. */
export const workerOf = ({ id }: Database): string => `panelgate-${id}`;

export const filesOf = (host: Host): string => join(host.state, "mariadb");
export const scratchOf = (host: Host, { id }: Database): string => join(filesOf(host), id);

export interface Entry extends Claim {
  /** How far a restore has come. `restore.ts` says what each means. */
  readonly phase: "new" | "held" | "moving" | "importing" | null;
}

export async function openLedger(admin: Admin): Promise<void> {
  await admin("create database if not exists `panelgate-ledger` collate ascii_general_ci");
  await admin(`create table if not exists ${CLAIMS} (
    id char(36) primary key, name varchar(64) not null unique, stamp char(36) not null default uuid(),
    restore_id char(36), phase varchar(16)) engine InnoDB`);
  await admin(`create table if not exists ${LOGINS} (
    id char(36) primary key, name varchar(32) not null unique, database_id char(36) not null,
    suspended boolean not null) engine InnoDB`);
}

export const readClaims = (admin: Admin): Promise<Entry[]> => admin(`select * from ${CLAIMS}`);

export const findClaim = async (admin: Admin, id: string): Promise<Entry | undefined> =>
  (await admin<Entry>(`select * from ${CLAIMS} where id = ?`, [id]))[0];

export const presentDatabases = async (admin: Admin): Promise<Set<string>> =>
  new Set((await admin<{ Database: string }>("show databases")).map((row) => row.Database));

/** The patterns of names that are granted to everyone, such as the `test\\_%` of MariaDB's own installer. */
export const OPEN_GRANTS = "select db from mysql.db where user in ('', 'PUBLIC')";

export const openToAll = (name: string): ApiError =>
  new ApiError("CONFLICT", `MariaDB lets every user into a database named ${name}; choose another name`);

export async function assertFree(admin: Admin, { name }: Database): Promise<void> {
  const finds = async (query: string): Promise<boolean> => (await admin(query, [name])).length > 0;
  if (await finds(`select 1 from ${CLAIMS} where name = ?`))
    throw new ApiError("CONFLICT", `MariaDB still holds an earlier database named ${name}`);
  if (await finds("select 1 from information_schema.schemata where lower(schema_name) = lower(?)"))
    throw new ApiError("CONFLICT", `MariaDB has a database named ${name} that Panelgate did not make`);
  if (await finds(`${OPEN_GRANTS} and ? like db`)) throw openToAll(name);
  // Grants outlive the database that they were for.
  if (await finds("select 1 from mysql.db where replace(db, '\\\\', '') = ?"))
    throw new ApiError("CONFLICT", `MariaDB has grants on ${name} that Panelgate did not make`);
}

export async function makeRole(admin: Admin, database: Database): Promise<void> {
  const role = quoteName(roleOf(database));
  await admin(`create role if not exists ${role}`);
  await grant(admin, "dbOwner", database, role);
}

/** Makes a new, empty database, and never adopts one. */
export async function claim(admin: Admin, database: Database, restore_id?: string): Promise<void> {
  const { id, name } = database;
  await assertFree(admin, database);
  await admin(`insert into ${CLAIMS} set ?`, [{ id, name, restore_id, phase: restore_id && "new" }]);
  await admin(`create database ${quoteName(name)}`).catch(async (error) => {
    if (isServerError(error)) await admin(`delete from ${CLAIMS} where id = ?`, [id]);
    throw error;
  });
  await makeRole(admin, database);
}

/** Removes all that `claim` and a restore have made. The database's users must be gone. */
export async function dropClaim(admin: Admin, host: Host, database: Database): Promise<void> {
  await dropLogin(admin, workerOf(database));
  await admin(`drop role if exists ${quoteName(roleOf(database))}`);
  for (const name of [database.name, asideOf(database)])
    await admin(`drop database if exists ${quoteName(name)}`);
  await rm(scratchOf(host, database), { recursive: true, force: true });
  await admin(`delete from ${CLAIMS} where id = ?`, [database.id]);
}

// MariaDB cannot roll a schema back. So a restore locks the users out, and moves the tables aside by one
// rename. Views and triggers cannot be moved: they wait in a dump, with the routines and events.
//
// The ledger's phase says how to undo it from any point:
//   new        The restore made the database.
//   held       Nothing has been touched.
//   moving     The programs are in their dump. The tables are in place or aside.
//   importing  The tables are aside, and the database holds only what was imported.
import { createReadStream } from "node:fs";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { ApiError } from "../../contract/api-error.js";
import type { Host } from "../machine/layout.js";
import type { Bytes } from "../wire/frames.js";
import { type Admin, quoteName } from "./admin.js";
import type { Database } from "./contract.js";
import { dump, load } from "./dumps.js";
import {
  asideOf,
  CLAIMS,
  claim,
  dropClaim,
  type Entry,
  findClaim,
  LOGINS,
  scratchOf,
  workerOf,
} from "./ledger.js";
import { dropLogin, lockOut, loginOf } from "./logins.js";

const programsOf = (host: Host, database: Database): string =>
  join(scratchOf(host, database), "programs.sql");

const setPhase = (admin: Admin, { id }: Database, phase: Entry["phase"]): Promise<unknown> =>
  admin(`update ${CLAIMS} set phase = ? where id = ?`, [phase, id]);

const usersOf = (admin: Admin, { id }: Database): Promise<{ name: string; suspended: number }[]> =>
  admin(`select name, suspended from ${LOGINS} where database_id = ?`, [id]);

async function moveTables(admin: Admin, from: string, to: string): Promise<void> {
  const tables = await admin<{ name: string }>(
    "select table_name as name from information_schema.tables where table_schema = ? and table_type <> 'VIEW'",
    [from],
  );
  const moves = tables.map(({ name }) =>
    [from, to].map((schema) => `${quoteName(schema)}.${quoteName(name)}`).join(" to "),
  );
  if (moves.length > 0) await admin(`rename table ${moves.join()}`);
}

/** In two statements, since CREATE OR REPLACE stumbles over foreign keys. */
async function empty(admin: Admin, name: string): Promise<void> {
  await admin(`drop database if exists ${quoteName(name)}`);
  await admin(`create database ${quoteName(name)}`);
}

/** Takes the database for a restore, and makes it if need be. */
export async function hold(admin: Admin, database: Database, restore_id: string): Promise<void> {
  const entry = await findClaim(admin, database.id);
  if (!entry) return claim(admin, database, restore_id);
  if (entry.restore_id || entry.name !== database.name)
    throw new ApiError("CONFLICT", `An earlier restore of the database ${entry.name} has not ended`);
  await admin(`update ${CLAIMS} set ?, stamp = uuid() where id = ?`, [
    { restore_id, phase: "held" },
    entry.id,
  ]);
  for (const { name } of await usersOf(admin, entry)) await lockOut(admin, name);
  await admin(`create database if not exists ${quoteName(entry.name)}`);
}

/** Needs `hold`. */
export async function replaceContents(
  admin: Admin,
  host: Host,
  database: Database,
  sql: Bytes,
): Promise<void> {
  const { id, name } = database;
  if ((await findClaim(admin, id))?.phase === "held") {
    await mkdir(scratchOf(host, database), { recursive: true });
    await writeFile(programsOf(host, database), dump(host, database, "programs"), { flush: true });
    await empty(admin, asideOf(database));
    await setPhase(admin, database, "moving");
    const triggers = await admin<{ name: string }>(
      "select trigger_name as name from information_schema.triggers where event_object_schema = ?",
      [name],
    );
    for (const trigger of triggers) await admin(`drop trigger ${quoteName(name)}.${quoteName(trigger.name)}`);
    await moveTables(admin, name, asideOf(database));
    await setPhase(admin, database, "importing");
    await empty(admin, name);
  }
  await load(host, database, sql);
}

/** Puts the old contents back. It can be cut short, and be run again. */
export async function undo(admin: Admin, host: Host, entry: Entry): Promise<void> {
  // An import outlives an agent that was killed.
  await dropLogin(admin, workerOf(entry));
  if (entry.phase !== "moving" && entry.phase !== "importing") return;
  if (entry.phase === "importing") await empty(admin, entry.name);
  await setPhase(admin, entry, "moving");
  await moveTables(admin, asideOf(entry), entry.name);
  await load(host, entry, programsIn(programsOf(host, entry)), { force: true }).catch((error) => {
    // A program that MariaDB will not take again is no reason to keep the tables from their owner.
    if (!(error instanceof ApiError) || error.reason !== "CONFLICT") throw error;
    console.error(error.details);
  });
  await setPhase(admin, entry, "held");
}

/** Opens the file only once it is read, so that its errors have a listener. */
async function* programsIn(file: string): Bytes {
  yield* createReadStream(file);
}

/** Discards what was set aside, and lets the users in again. */
export async function release(admin: Admin, host: Host, entry: Entry, keep: "new" | "old"): Promise<void> {
  if (keep === "old" && entry.phase === "new") return dropClaim(admin, host, entry);
  await admin(`drop database if exists ${quoteName(asideOf(entry))}`);
  await rm(scratchOf(host, entry), { recursive: true, force: true });
  for (const { name, suspended } of await usersOf(admin, entry))
    if (!suspended) await admin(`alter user if exists ${loginOf(name)} account unlock`);
  await admin(`update ${CLAIMS} set restore_id = null, phase = null, stamp = uuid() where id = ?`, [
    entry.id,
  ]);
}

import { ApiError } from "../../contract/api-error.js";
import { messageOf } from "../../support/errors.js";
import type { Host } from "../machine/layout.js";
import type { Failures } from "../wire/calls.js";
import { type Admin, isServerError, quoteName } from "./admin.js";
import { shareConnections } from "./connections.js";
import type { Database, User, Wanted } from "./contract.js";
import {
  CLAIMS,
  claim,
  dropClaim,
  LOGINS,
  makeRole,
  OPEN_GRANTS,
  openToAll,
  presentDatabases,
  readClaims,
} from "./ledger.js";
import { dropLogin, type Found, findLogins, rightsOf, roleOf, writeLogin } from "./logins.js";

type Listed = Pick<User, "id" | "name" | "database_id"> & { readonly suspended: number };

/** A refusal fails one row. Anything else, such as a lost connection, fails the pass. */
function causeOf(error: unknown): string {
  if (error instanceof ApiError) return error.details;
  if (isServerError(error)) return `MariaDB: ${messageOf(error)}`;
  throw error;
}

/** Returns the users that stay, by id. */
async function dropUnwantedUsers(admin: Admin, users: readonly User[]): Promise<Map<string, Listed>> {
  const keyOf = ({ id, name, database_id }: Listed | User): string => `${id} ${name} ${database_id}`;
  const wanted = new Set(users.map(keyOf));
  const listed = await admin<Listed>(`select * from ${LOGINS}`);
  for (const { id, name } of listed.filter((each) => !wanted.has(keyOf(each)))) {
    await dropLogin(admin, name);
    await admin(`delete from ${LOGINS} where id = ?`, [id]);
  }
  return new Map(listed.filter((each) => wanted.has(keyOf(each))).map((each) => [each.id, each]));
}

async function dropDeleted(admin: Admin, host: Host, { databases, deleted }: Wanted): Promise<void> {
  const wanted = new Set(databases.map(({ id }) => id));
  const present = await presentDatabases(admin);
  for (const entry of (await readClaims(admin)).filter(({ id }) => !wanted.has(id))) {
    const isDeleted = deleted.some(({ id, stamp }) => id === entry.id && stamp === entry.stamp);
    const wasDroppedByHand = !entry.restore_id && !present.has(entry.name);
    if (!isDeleted && !wasDroppedByHand) continue;
    await dropClaim(admin, host, entry).catch((error) =>
      console.error(`Could not drop the database ${entry.name}. ${causeOf(error)}`),
    );
  }
}

async function makeDatabases(admin: Admin, databases: readonly Database[]): Promise<Failures> {
  const claims = new Map((await readClaims(admin)).map((entry) => [entry.id, entry]));
  const present = await presentDatabases(admin);
  const roles = new Map(
    (await findLogins(admin)).flatMap((row) => (row.host ? [] : [[row.name, row.rights]])),
  );
  const open = await admin<Database>(
    `select id from ${CLAIMS} where exists (${OPEN_GRANTS} and name like db)`,
  );

  async function make(database: Database): Promise<void> {
    const entry = claims.get(database.id);
    if (!entry) return claim(admin, database);
    if (entry.name !== database.name) throw new ApiError("CONFLICT", `Its name in MariaDB is ${entry.name}`);
    if (open.some(({ id }) => id === entry.id)) throw openToAll(entry.name);
    if (entry.restore_id) return;
    // Its owner may drop it.
    if (!present.has(entry.name)) await admin(`create database if not exists ${quoteName(entry.name)}`);
    if (roles.get(roleOf(entry)) !== rightsOf(entry, "dbOwner")) await makeRole(admin, entry);
  }

  const failures: Failures = {};
  for (const each of databases) await make(each).catch((error) => (failures[each.id] = causeOf(error)));
  return failures;
}

async function makeUsers(
  admin: Admin,
  users: readonly User[],
  listed: ReadonlyMap<string, Listed>,
  failures: Failures,
): Promise<void> {
  const claims = new Map((await readClaims(admin)).map((entry) => [entry.id, entry]));
  const logins = await findLogins(admin);
  const local = new Map<string, Found>(
    logins.flatMap((row) => (row.host === "localhost" ? [[row.name, row]] : [])),
  );
  // At any host: ours, at localhost, would take the place of one at "%".
  const taken = new Set(logins.map(({ name }) => name.toLowerCase()));

  async function make(user: User): Promise<void> {
    const { id, name, database_id, suspended } = user;
    const database = claims.get(database_id);
    if (!database) throw new ApiError("CONFLICT", "Its database is not served");
    if (!listed.has(id) && taken.has(name.toLowerCase()))
      throw new ApiError("CONFLICT", `MariaDB has a user named ${name} that Panelgate did not make`);
    if (listed.get(id)?.suspended !== Number(suspended))
      await admin(`insert into ${LOGINS} set ? on duplicate key update suspended = values(suspended)`, [
        { id, name, database_id, suspended },
      ]);
    const [found, locked] = [local.get(name), suspended || database.restore_id !== null];
    const isRight =
      found?.hash === user.hash &&
      Boolean(found.locked) === locked &&
      found.rights === rightsOf(database, user.role);
    if (!isRight) await writeLogin(admin, database, { ...user, locked });
  }

  for (const user of users) {
    await make(user).catch((error) => (failures[user.id] = causeOf(error)));
    const inherited = failures[user.database_id];
    if (inherited) failures[user.id] = inherited;
  }
}

/** What goes is removed first, so that whoever takes a name next gets neither its data nor its sessions. */
export async function sync(admin: Admin, host: Host, wanted: Wanted): Promise<Failures> {
  const listed = await dropUnwantedUsers(admin, wanted.users);
  await dropDeleted(admin, host, wanted);
  const failures = await makeDatabases(admin, wanted.databases);
  await makeUsers(admin, wanted.users, listed, failures);
  // Not those that failed, since a user of such a name may be someone else's.
  await shareConnections(
    admin,
    wanted.users.filter(({ id }) => !failures[id]),
    failures,
  );
  return failures;
}

import type { MysqlRole } from "../../../gen/records.js";
import type { Failures } from "../wire/calls.js";
import { defineCall } from "../wire/calls.js";
import type { Bytes } from "../wire/frames.js";
import { boolean, listOf, oneOf, record, satisfying, text, uuid, type ValueOf } from "../wire/shapes.js";

/** No option for a program, and none of the agent's own names. */
const isFree = (name: unknown): name is string =>
  typeof name === "string" && /^(?!panelgate-)\w[\w-]*$/i.test(name);

/** A grant must escape each underscore, and still fit in 64 characters. */
const databaseName = satisfying<string>(
  "at most 64 letters, digits, underscores and hyphens, where an underscore counts twice",
  (name) => isFree(name) && name.replaceAll("_", "__").length <= 64,
);

export const database = record({ id: uuid, name: databaseName });
export type Database = ValueOf<typeof database>;

export const user = record({
  id: uuid,
  name: satisfying<string>(
    "at most 32 letters, digits, underscores and hyphens",
    (name) => isFree(name) && name.length <= 32,
  ),
  account_id: uuid,
  database_id: uuid,
  role: oneOf<MysqlRole>("read", "readWrite", "dbAdmin", "dbOwner"),
  hash: text("a mysql_native_password hash", /\*[0-9A-F]{40}/),
  suspended: boolean,
});
export type User = ValueOf<typeof user>;

/** A database that the agent has made. A restore changes its `stamp`. */
export interface Claim extends Database {
  readonly stamp: string;
  /** The journal of the restore that holds it. */
  readonly restore_id: string | null;
}

export const LIST_CLAIMS = defineCall<Claim[]>()("mariadb.claims", record({}));

const wanted = record({
  databases: listOf(database),
  /** Oldest first. */
  users: listOf(user),
  /** Leaving a database out never drops it. Only this does, and only if its stamp is still the same. */
  deleted: listOf(record({ id: uuid, stamp: uuid })),
});
export type Wanted = ValueOf<typeof wanted>;

/** Makes these databases and users, and removes every other user that the agent has made. */
export const SYNC_DATABASES = defineCall<Failures>()("mariadb.sync", wanted);

/** Replies with SQL, or with nothing for a database that the agent has not made. */
export const DUMP_DATABASE = defineCall<Bytes>()("mariadb.dump", record({ id: uuid }));

/** Takes a dump. It holds the database, and keeps what was in it, until `END_RESTORE`. */
export const IMPORT_DUMP = defineCall()("mariadb.import", record({ restore_id: uuid, database }));

/** Releases the databases that a restore holds, with their new contents or their old. */
export const END_RESTORE = defineCall()(
  "mariadb.end-restore",
  record({ restore_id: uuid, keep: oneOf("new", "old") }),
);

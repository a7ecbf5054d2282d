import { randomUUID } from "node:crypto";
import type { MysqlRole } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import type { Vault } from "../../core/secrets/vault.js";
import type { AccountRow } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { lockDomain, type OwnedDomain, under } from "../domains/store.js";
import { assertNameFree, type Naming, withPrefix } from "../logins/shared-names.js";
import { assertRoom } from "../plans/limits.js";
import { sealMysqlHash } from "./password.js";
import { DATABASE_NAME, USER_NAME } from "./rules.js";
import { type DatabaseRow, databases, type MysqlUserRow, mysqlUsers } from "./store.js";

const MAX_GRANTED_NAME = 64;

/** The domain's database with this name in any letter case, else the one that was made by it. With no name, its oldest. */
export async function findDatabase(
  reader: Reader,
  { prefixNames }: Naming,
  { owner, domain }: OwnedDomain,
  name: string | undefined,
): Promise<DatabaseRow | undefined> {
  const all = await reader.all(databases, { domain_id: domain.id });
  if (name === undefined) return all[0];
  const named = (wanted: string): DatabaseRow | undefined =>
    all.find(({ database_name }) => database_name.toLowerCase() === wanted.toLowerCase());
  return named(name) ?? (prefixNames ? named(withPrefix(owner, name)) : undefined);
}

export async function addDatabase(
  change: Change,
  { owner, domain }: OwnedDomain,
  database_name: string,
): Promise<DatabaseRow> {
  // A grant must escape each underscore, and still fit MariaDB's column.
  if (database_name.replaceAll("_", "\\_").length > MAX_GRANTED_NAME) {
    throw invalidField(
      "database_name",
      `must have ${MAX_GRANTED_NAME} characters at most, where _ counts twice`,
    );
  }
  await assertRoom(change, owner, "max_databases");
  await assertNameFree(change, DATABASE_NAME, owner, database_name);
  return change.insert(databases, { ...under(domain), database_name });
}

/** Needs `lockDomain`, which is what keeps a database to one primary user. */
export async function addUser(
  change: Change,
  vault: Vault,
  owner: AccountRow,
  { id: database_id, user_id, domain_id }: DatabaseRow,
  { username, hash, role }: { username: string; hash: string; role?: MysqlRole | undefined },
): Promise<MysqlUserRow> {
  const id = randomUUID();
  await assertNameFree(change, USER_NAME, owner, username);
  const is_primary = (await change.count(mysqlUsers, { database_id })) === 0;
  return change.insert(mysqlUsers, {
    id,
    user_id,
    domain_id,
    database_id,
    username,
    is_primary,
    role: role ?? (is_primary ? "dbOwner" : "readWrite"),
    password_hash_sealed: sealMysqlHash(vault, id, hash),
  });
}

/** Removes a user, and makes the oldest one left the primary. */
export async function removeUser(
  change: Change,
  id: string,
): Promise<{ user: MysqlUserRow; wasLast: boolean }> {
  await lockDomain(change, (await change.get(mysqlUsers, id)).domain_id);
  const user = await change.delete(mysqlUsers, id);
  const [oldest] = await change.all(mysqlUsers, { database_id: user.database_id });
  if (oldest && user.is_primary) await change.update(mysqlUsers, oldest.id, { is_primary: true });
  return { user, wasLast: !oldest };
}

import type { Vault } from "../../core/secrets/vault.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { lockDomain } from "../domains/store.js";
import type { Naming } from "../logins/shared-names.js";
import { assertFeature } from "../plans/limits.js";
import { addDatabase, addUser, findDatabase, removeUser } from "./changes.js";
import { hashMysqlPassword, sealMysqlHash } from "./password.js";
import { DATABASE_NAME, readNewName, USER_NAME } from "./rules.js";
import { type MysqlUserRow, mysqlUsers } from "./store.js";

export interface UserParts {
  readonly vault: Vault;
  readonly settings: Naming;
}

export function mysqlUserService({ vault, settings }: UserParts): Handlers<"MysqlUserService"> {
  function setPassword(change: Change, id: string, password: string): Promise<MysqlUserRow> {
    const password_hash_sealed = sealMysqlHash(vault, id, hashMysqlPassword(password));
    return change.update(mysqlUsers, id, { password_hash_sealed }, "password_changed");
  }

  return {
    createMysqlUser: ({ domain_id, database_name, password, role, ...given }, tenant) =>
      tenant.change(async (change) => {
        const place = await lockDomain(change, domain_id);
        const { owner } = place;
        const username = readNewName(settings, USER_NAME, owner, given.username, "username");
        await assertFeature(change, owner, "mysql_access_enabled");
        const database =
          (await findDatabase(change, settings, place, database_name)) ??
          (await addDatabase(
            change,
            place,
            readNewName(settings, DATABASE_NAME, owner, database_name ?? username, "database_name"),
          ));
        return addUser(change, vault, owner, database, { username, role, hash: hashMysqlPassword(password) });
      }),

    getMysqlUser: ({ id }, tenant) => tenant.get(mysqlUsers, id),

    updateMysqlUser: ({ id, role, password }, tenant) =>
      tenant.change(async (change) => {
        if (password) await setPassword(change, id, password);
        return change.update(mysqlUsers, id, { role });
      }),

    listMysqlUsers: ({ user_id, domain_id, ...paging }, tenant) =>
      tenant.list(mysqlUsers, paging, { user_id, domain_id }),

    deleteMysqlUser: ({ id }, tenant) => tenant.change(async (change) => (await removeUser(change, id)).user),

    changeMysqlUserPassword: ({ id, new_password }, tenant) =>
      tenant.change((change) => setPassword(change, id, new_password)),
  };
}

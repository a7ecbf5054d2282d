import type { Vault } from "../../core/secrets/vault.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { lockDomain } from "../domains/store.js";
import { assertFeature } from "../plans/limits.js";
import { addDatabase, addUser, findDatabase, removeUser } from "./changes.js";
import { hashMysqlPassword, sealMysqlHash } from "./password.js";
import { assertNotReserved } from "./rules.js";
import { mysqlUsers } from "./store.js";

export function mysqlUserService({ vault }: { vault: Vault }): Handlers<"MysqlUserService"> {
  return {
    createMysqlUser: ({ domain_id, database_name, password, ...user }, tenant) =>
      tenant.change(async (change) => {
        assertNotReserved(user.username, "username");
        if (database_name) assertNotReserved(database_name, "database_name");
        const place = await lockDomain(change, domain_id);
        await assertFeature(change, place.owner, "mysql_access_enabled");
        const database =
          (await findDatabase(change, domain_id, database_name)) ??
          (await addDatabase(change, place, database_name ?? user.username));
        return addUser(change, vault, database, { ...user, hash: hashMysqlPassword(password) });
      }),

    listMysqlUsers: ({ user_id, domain_id, ...paging }, tenant) =>
      tenant.list(mysqlUsers, paging, { user_id, domain_id }),

    deleteMysqlUser: ({ id }, tenant) => tenant.change(async (change) => (await removeUser(change, id)).user),

    changeMysqlUserPassword({ id, new_password }, tenant) {
      const password_hash_sealed = sealMysqlHash(vault, id, hashMysqlPassword(new_password));
      return tenant.change((change) =>
        change.update(mysqlUsers, id, { password_hash_sealed }, "password_changed"),
      );
    },
  };
}

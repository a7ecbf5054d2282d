import { ApiError, quote } from "../../contract/api-error.js";
import type { Core } from "../../core/module.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { domains, lockDomain } from "../domains/store.js";
import { assertFeature } from "../plans/limits.js";
import { addDatabase, addUser, findDatabase, removeUser } from "./changes.js";
import { hashMysqlPassword } from "./password.js";
import { DATABASE_NAME, readNewName, USER_NAME } from "./rules.js";
import { databases, mysqlUsers } from "./store.js";
import { mysqlUserService, type UserParts } from "./user-service.js";

export function databaseService(parts: UserParts & Pick<Core, "events">): Handlers<"DatabaseService"> {
  const { events, vault, settings } = parts;
  events.on(domains, "deleted", ({ row }, change) => change.deleteAll(databases, { domain_id: row.id }));
  events.on(databases, "deleted", ({ row }, change) => change.deleteAll(mysqlUsers, { database_id: row.id }));
  const users = mysqlUserService(parts);

  return {
    createDatabase: ({ id, database_name, database_user, password }, tenant) =>
      tenant.change(async (change) => {
        const place = await lockDomain(change, id);
        const { owner } = place;
        const name = readNewName(settings, DATABASE_NAME, owner, database_name, "database_name");
        const username = readNewName(settings, USER_NAME, owner, database_user, "database_user");
        await assertFeature(change, owner, "mysql_access_enabled");
        const database = await addDatabase(change, place, name);
        return addUser(change, vault, owner, database, { username, hash: hashMysqlPassword(password) });
      }),

    async listDatabases(request, tenant) {
      const domain = await tenant.get(domains, request.id);
      return tenant.list(databases, request, { domain_id: domain.id });
    },

    deleteDatabase: ({ id, database_name }, tenant) =>
      tenant.change(async (change) => {
        const place = await lockDomain(change, id);
        const database = await findDatabase(change, settings, place, database_name);
        if (!database) {
          throw new ApiError(
            "NOT_FOUND",
            `${place.domain.domain_name} has no database named ${quote(database_name)}`,
          );
        }
        return change.delete(databases, database.id);
      }),

    createDatabaseUser: users.createMysqlUser,
    listDatabaseUsers: users.listMysqlUsers,
    getDatabaseUser: users.getMysqlUser,
    changeDatabaseUserPassword: users.changeMysqlUserPassword,

    // Billing modules delete a database this way, and expect the plan to have room for another.
    deleteDatabaseUser: ({ id }, tenant) =>
      tenant.change(async (change) => {
        const { user, wasLast } = await removeUser(change, id);
        if (wasLast) await change.delete(databases, user.database_id);
        return user;
      }),
  };
}

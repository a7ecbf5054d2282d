import { invalidField } from "../../contract/api-error.js";
import { asRequest } from "../../contract/as-request.js";
import type { ImporterOf } from "../domains/importer.js";
import { addDatabase, addUser } from "./changes.js";
import { readMysqlHash } from "./password.js";
import { assertNotReserved } from "./rules.js";
import { databases } from "./store.js";

export const databaseImporter: ImporterOf<"databases"> = {
  add(site, { database_name }) {
    const request = asRequest("DatabaseService", "createDatabase", { database_name });
    assertNotReserved(request.database_name, "database_name");
    return addDatabase(site.change, site, request.database_name);
  },
};

export const userImporter: ImporterOf<"mysql_users"> = {
  async add({ change, vault, owner }, { database_id, username, role, password_hash_sealed }) {
    const user = asRequest("MysqlUserService", "createMysqlUser", { username, role });
    assertNotReserved(user.username, "username");
    if (!database_id) throw invalidField("database_id", "is required");
    const database = await change.get(databases, database_id as string);
    return addUser(change, vault, owner, database, { ...user, hash: readMysqlHash(password_hash_sealed) });
  },
};

import { createConnection } from "mysql2/promise";
import { onTestFinished } from "vitest";
import { socketOf } from "../../../../src/host/mariadb/admin.js";
import { newDatabase, newMysqlUser, password as usual } from "../../../helpers/logins.js";

/** What tests do with the MariaDB of a host. A user is a row of the API's, or `ROOT`. */
export function mariadbOf(host) {
  async function connect({ username, database_name }, password = usual) {
    const connection = await createConnection({
      socketPath: socketOf(host.layout),
      user: username,
      password,
      database: database_name,
      rowsAsArray: true,
      multipleStatements: true,
    });
    return connection.on("error", () => {});
  }

  /** Resolves to the values of a single select, in one list. */
  async function sql(user, text, values) {
    const connection = await connect(user, user.password);
    const [rows] = await connection.query(text, values).finally(() => connection.destroy());
    return Array.isArray(rows) ? rows.flat() : [];
  }

  async function served(path, body, api) {
    const user = await api.create(path, body);
    await host.provisioned("mysql_users", user);
    return user;
  }

  return {
    sql,
    asRoot: (text, values) => sql({ username: "root", password: "" }, text, values),
    /** "ok", or the error's code. */
    outcome: (user, text = "select 1") =>
      sql(user, text).then(
        () => "ok",
        (error) => (error.errno === 4151 ? "locked" : error.code),
      ),
    /** A connection that stays open for the test. */
    async session(user) {
      const connection = await connect(user);
      onTestFinished(() => connection.destroy());
      return connection;
    },
    /** The owner of a new database, once it is served. */
    database: (site, fields, api = host.root) =>
      served(`/v1/domains/${site.id}/databases`, newDatabase(fields), api),
    user: ({ domain_id, database_name }, fields) =>
      served("/v1/mysql-users", newMysqlUser({ id: domain_id }, { database_name, ...fields }), host.root),
    site: async () => host.root.domain({ user_id: (await host.root.account()).id }),
  };
}

import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readdirSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { asAdmin } from "../../../src/host/mariadb/admin.js";
import { withRoleAsDefiner } from "../../../src/host/mariadb/definers.js";
import { refused, unique } from "../../helpers/api.js";
import { AFTER_SWAP, archiveOf, backUp, ended, holdAt, RESTORED, restore } from "../../helpers/backups.js";
import { newDatabase, newMysqlUser } from "../../helpers/logins.js";
import { complaintsWhileStopping } from "./support/daemon.js";
import { PATIENCE, useHost } from "./support/host.js";
import { mariadbOf } from "./support/mariadb-clients.js";
import { PASSWORDS } from "./support/passwords.js";

const host = useHost({ backEnds: ["mariadb"] });
const { sql, asRoot, outcome, session, database, user, site } = mariadbOf(host);

const DENIED = expect.stringMatching(/ACCESS_DENIED/);
const databases = () => asRoot("show databases");
const logins = () => asRoot("select convert(user using utf8mb4) from mysql.global_priv");
const attempt = (domain, fields) =>
  host.root.create(`/v1/domains/${domain.id}/databases`, newDatabase(fields));
const remove = ({ domain_id, database_name }) =>
  host.root.delete(`/v1/domains/${domain_id}/databases?database_name=${database_name}`);
/** Resolves once a whole pass has run. */
const aPass = async () => database(await site());

let namesAtFirst;
beforeAll(async () => {
  namesAtFirst = [...(await databases()), ...(await logins())];
});

describe("serving", () => {
  test("every database and user of a new server is reserved, and doctor is content", async () => {
    const domain = await site();
    expect(namesAtFirst).toEqual(expect.arrayContaining(["sys", "mariadb.sys"]));
    for (const username of namesAtFirst)
      expect((await host.root.post("/v1/mysql-users", newMysqlUser(domain, { username }))).status).toBe(400);
    expect(await host.panelgate("doctor")).toMatchObject({ code: 0, stderr: "" });
  });

  test("each role has its rights in its own database, and none in any other", async () => {
    const [owner, neighbour] = await Promise.all(
      ["shop_1", "shopx1"].map(async (database_name) => database(await site(), { database_name })),
    );
    await sql(neighbour, "create table secrets (n int)");
    await sql(owner, "create table t (n int)");
    const others = await Promise.all(["read", "readWrite", "dbAdmin"].map((role) => user(owner, { role })));
    const ladder = [
      "select * from t",
      "insert into t values (1)",
      "create table u (n int); drop table u",
      "create event e on schedule every 1 day do select 1",
    ];
    const forbidden = [
      "select * from shopx1.secrets",
      "create database shopy1",
      "select * from mysql.global_priv",
      "select * from `panelgate-ledger`.claims",
      `grant select on shop_1.* to ${neighbour.username}@localhost`,
    ];
    for (const [rank, each] of [...others, owner].entries()) {
      const outcomes = await Promise.all([...ladder, ...forbidden].map((text) => outcome(each, text)));
      expect(outcomes, each.role).toEqual(outcomes.map((_, step) => (step <= rank ? "ok" : DENIED)));
      expect(await sql(each, "show databases")).toEqual(["information_schema", "shop_1"]);
    }

    const open = await session(owner);
    await aPass();
    expect((await open.query("select 1"))[0], "a pass leaves sessions alone").toEqual([[1]]);
  });

  test("names with hyphens are served and restored, and a user's role changes", async () => {
    const domain = await site();
    const owner = await database(domain, { database_name: "my-shop", database_user: "my-user" });
    await sql(owner, "create table t (n int); insert into t values (7); create view v as select n from t");
    const backup = await backUp(host.root, domain);
    await sql(owner, "drop table t");
    expect(await restore(host.root, backup)).toMatchObject(RESTORED);
    await host.root.patch(`/v1/mysql-users/${owner.id}`, { role: "read" });
    await host.provisioned("mysql_users", owner);
    expect([await sql(owner, "select n from v"), await outcome(owner, "delete from t")]).toEqual([
      [7],
      DENIED,
    ]);
  });

  test("any password works and is replaced, and the longest names are served", async () => {
    const owner = await database(await site(), {
      database_user: "1".repeat(32),
      database_name: `${"D_".repeat(21)}D`,
    });
    const passwords = [...Object.values(PASSWORDS), "two\r\nlines here", "é".repeat(1024)];
    const users = await Promise.all(passwords.map((password) => user(owner, { password })));
    for (const [index, password] of passwords.entries()) {
      expect(await outcome({ ...users[index], password }), password).toBe("ok");
      expect(await outcome({ ...users[index], password: `${password.replace(/.$/su, "")}x` })).toEqual(
        DENIED,
      );
    }
    await host.root.post(`/v1/mysql-users/${owner.id}/change-password`, { new_password: "second one" });
    await host.provisioned("mysql_users", owner);
    expect([await outcome(owner), await outcome({ ...owner, password: "second one" })]).toEqual([
      DENIED,
      "ok",
    ]);
  });

  test("a suspension locks the users out and ends their sessions, and drift is undone", async () => {
    const owner = await database(await site());
    for (const path of [`domains/${owner.domain_id}`, `accounts/${owner.user_id}`]) {
      const open = await session(owner);
      await host.root.post(`/v1/${path}/suspend`, {});
      await host.provisioned("mysql_users", owner);
      expect(await outcome(owner)).toBe("locked");
      await expect(open.query("select 1")).rejects.toThrow();
      await host.root.post(`/v1/${path}/unsuspend`, {});
      await host.provisioned("mysql_users", owner);
      expect(await outcome(owner)).toBe("ok");
    }
    await sql(owner, `drop database ${owner.database_name}; set password = password('my own one')`);
    await expect.poll(() => outcome(owner), PATIENCE).toBe("ok");
  });

  test("what Panelgate did not make is never adopted, changed or dropped", async () => {
    await asRoot(`create database theirs; create table theirs.t (n int);
      create user them@'%' identified by 'their own'; grant all on leftover.* to them@'%';
      grant all on \`test\\_%\`.* to public`);
    onTestFinished(() =>
      asRoot("grant select on `test\\_%`.* to public; revoke all on `test\\_%`.* from public"),
    );
    const domain = await site();
    const cases = [
      [{ database_name: "Theirs" }, "database named Theirs that Panelgate did not make"],
      [{ database_user: "them" }, "user named them that Panelgate did not make"],
      [{ database_name: "leftover" }, "grants on leftover"],
      [{ database_name: "test_shop" }, "lets every user into"],
    ];
    const rows = await Promise.all(cases.map(([fields]) => attempt(domain, fields)));
    for (const [index, [, cause]] of cases.entries())
      expect(await host.provisioned("mysql_users", rows[index], "failed")).toContain(cause);
    expect((await host.panelgate("doctor")).stdout).toContain("everyone has rights in test\\_%");
    await asRoot("revoke all on `test\\_%`.* from public");
    await host.provisioned("mysql_users", rows[3]);

    await host.root.delete(`/v1/accounts/${domain.user_id}`);
    await expect.poll(databases, PATIENCE).not.toContain("test_shop");
    expect(await logins()).not.toContain(rows[3].username);
    expect(await asRoot("show tables from theirs")).toEqual(["t"]);
    expect(await outcome({ username: "them", password: "their own" })).toBe("ok");
  });

  test("a name that changes hands while MariaDB is down comes without its data", async () => {
    const first = await database(await site());
    await sql(first, "create table secrets (n int)");
    await host.daemons.mariadb.stop();
    await remove(first);
    const second = await attempt(await site(), {
      database_name: first.database_name,
      database_user: first.username,
      password: "second one",
    });
    expect(await host.provisioned("mysql_users", second, "failed")).toBe("MariaDB is not running");
    expect((await host.panelgate("doctor")).stdout).toContain("To mend it: systemctl start mariadb");
    await host.daemons.mariadb.start();
    await host.provisioned("mysql_users", second);
    expect(await outcome(first)).toEqual(DENIED);
    expect(await sql({ ...second, password: "second one" }, "show tables")).toEqual([]);
  });

  test("a MariaDB that is being stopped is not said to keep the agent out", async () => {
    const probe = () => asAdmin(host.layout, (admin) => admin("select sleep(0.05)"));
    const complaints = await complaintsWhileStopping(host.daemons.mariadb, probe);
    expect(complaints.filter((each) => !/^MariaDB (is not running|hung up)/.test(each))).toEqual([]);
    await expect(probe()).rejects.toMatchObject({ details: "MariaDB is not running" });
  });

  test("rows that vanish without a deletion cost no data, and test data reaches nothing", async () => {
    const lost = await database(await site());
    await sql(lost, "create table t (n int)");
    const trial = await host.root.key({ environment: "test" });
    const tried = await trial.create(`/v1/domains/${(await trial.domain()).id}/databases`, newDatabase());
    await host.sql("delete from databases where environment = 'live'");
    const heir = await attempt(await site(), { database_name: lost.database_name });
    expect(await host.provisioned("mysql_users", heir, "failed")).toContain(
      "still holds an earlier database",
    );
    expect(await asRoot(`show tables from ${lost.database_name}`)).toEqual(["t"]);
    expect(await outcome(lost)).toEqual(DENIED);
    expect(await databases()).not.toContain(tried.database_name);
    expect(await logins()).not.toContain(tried.username);

    await asRoot(`drop database ${lost.database_name}`);
    await host.provisioned("mysql_users", heir);
  });
});

describe("backups", () => {
  const TRICKY = "\n/*!50013 DEFINER=`a`@`b` */\n\\! true\n🔑";
  const SCHEMA = `alter database collate latin1_german2_ci;
    create table items (id int primary key, note text charset utf8mb4, data longblob);
    create table \`odd \`\`?.;\` (id int, foreign key (id) references items (id));
    create sequence numbers;
    create trigger noted after insert on items for each row insert into \`odd \`\`?.;\` values (new.id);
    create function twice(n int) returns int deterministic return 2 * n;
    create view doubled as select twice(id) as n from items;
    create procedure nothing() begin /* kept */ select 1; end;
    create event daily on schedule every 1 day do delete from items where id < 0`;

  /** All that a database holds, as its owner sees it. */
  const contents = (owner) =>
    Promise.all(
      [
        "select @@collation_database",
        "show tables",
        "select id, note, md5(data) from items",
        "select * from `odd ``?.;`",
        "select * from doubled",
        "select trigger_name from information_schema.triggers",
        "select routine_name from information_schema.routines order by 1",
        "select event_name from information_schema.events",
      ].map((text) => sql(owner, text)),
    );

  async function filled(bytes = 1000) {
    const domain = await site();
    const owner = await database(domain, { database_name: unique("d_") });
    await sql(owner, SCHEMA);
    await sql(owner, "insert into items values (1, ?, ?)", [TRICKY, randomBytes(bytes)]);
    return { domain, owner };
  }

  async function expectNoLeftovers({ database_id }) {
    expect(
      [...(await databases()), ...(await logins())].filter((name) => name.includes(database_id)),
    ).toEqual([]);
    expect(readdirSync(host.path("/var/lib/panelgate-agent/mariadb"))).not.toContain(database_id);
  }

  test("definers are replaced and data is not, wherever the stream is cut", async () => {
    const data = "INSERT INTO t VALUES ('\xff /*!50013 DEFINER=`a`@`b`');";
    const dumpBy = (definer) =>
      Buffer.from(`${data}\n/*!50013 DEFINER=${definer} */\nCREATE DEFINER=${definer} FUNCTION`, "latin1");
    const dump = dumpBy("`u`@`localhost`");
    for (let cut = 0; cut <= dump.length; cut++) {
      const chunks = [dump.subarray(0, cut), dump.subarray(cut)];
      expect(await buffer(withRoleAsDefiner(chunks))).toEqual(dumpBy("CURRENT_ROLE"));
    }
  });

  test("a dump brings back tables, views and programs, also after the domain was deleted", async () => {
    const { domain, owner } = await filled(5_000_000);
    const leaver = await user(owner, { role: "dbAdmin" });
    await sql(leaver, "create view orphan as select id from items");
    const before = await contents(owner);
    await sql(owner, "create table gone (n int); create view broken as select * from gone; drop table gone");
    await host.root.delete(`/v1/mysql-users/${leaver.id}`);
    await expect.poll(logins, PATIENCE).not.toContain(leaver.username);
    const backup = await backUp(host.root, domain);
    const names = execFileSync("tar", ["-tzf", archiveOf(host.settings.dataDir, backup)], {
      encoding: "utf8",
    });
    expect(names).toContain(`${domain.domain}/databases/${owner.database_name}/000002.sql`);

    await sql(owner, "create table later (n int); drop table `odd ``?.;`, items; drop procedure nothing");
    expect(await restore(host.root, backup)).toMatchObject(RESTORED);
    expect(await contents(owner)).toEqual(before);
    expect((await sql(owner, "show create procedure nothing"))[2]).toContain("/* kept */");
    await expectNoLeftovers(owner);

    // Now the role is the definer.
    const second = await backUp(host.root, domain);
    await host.root.delete(`/v1/domains/${domain.id}`);
    await expect.poll(databases, PATIENCE).not.toContain(owner.database_name);
    expect(await restore(host.root, second)).toMatchObject(RESTORED);
    await host.provisioned("mysql_users", owner);
    expect(await contents(owner)).toEqual(before);
    expect(await sql(owner, "select * from orphan")).toEqual([1]);
    await sql(owner, "insert into items (id) values (2); call nothing()");
    expect(await sql(owner, "select * from `odd ``?.;`")).toEqual([1, 2]);
  });

  test("an import has rights in one database, and one that fails leaves it as it was", async () => {
    const { domain, owner } = await filled();
    const { database_name: name } = owner;
    // Only root can make such a table.
    await asRoot(`create database apart; create table apart.t (n int not null) engine MyISAM;
      create table ${name}.merged (n int not null) engine MERGE union (apart.t)`);
    const backup = await backUp(host.root, domain);
    await sql(owner, "drop table merged; insert into items (id) values (2)");
    const before = await contents(owner);
    const reply = await restore(host.root, backup);
    expect(reply).toMatchObject(refused(409, "CONFLICT"));
    expect(reply.body.details).toMatch(/cannot be imported.*denied/);
    expect(await contents(owner)).toEqual(before);
    expect(await outcome(owner, "insert into items (id) values (3)")).toBe("ok");
    expect(await outcome(owner, "delete from items")).toBe("ER_ROW_IS_REFERENCED_2");
    await expectNoLeftovers(owner);
  });

  test("a name that has become another tenant's is refused, and so is a MariaDB that is off", async () => {
    const { domain, owner } = await filled();
    const backup = await backUp(host.root, domain);
    await remove(owner);
    const heir = await database(await site(), { database_name: owner.database_name });
    await sql(heir, "create table mine (n int)");
    expect(await restore(host.root, backup)).toMatchObject(refused(409, "ALREADY_EXISTS"));
    expect(await sql(heir, "show tables")).toEqual(["mine"]);

    await host.daemons.mariadb.stop();
    const failed = await ended(
      host.root,
      await host.root.create("/v1/backups", { domain_ids: [heir.domain_id] }),
    );
    expect(failed).toMatchObject({ status: "failed", error: "MariaDB is not running" });
    await host.daemons.mariadb.start();

    await host.restart({ backEnds: "" });
    expect(await outcome(heir)).toBe("locked");
    expect((await restore(host.root, backup)).body.details).toContain("mariadb is off");
    await host.restart({ backEnds: "mariadb" });
    await host.provisioned("mysql_users", heir);
    expect(await sql(heir, "show tables")).toEqual(["mine"]);
  });

  test("a restore keeps users out while it runs, and is undone after a kill", async () => {
    const { domain, owner } = await filled();
    const backup = await backUp(host.root, domain);
    await sql(owner, "insert into items (id) values (2)");
    const before = await contents(owner);
    const gate = await holdAt(host.settings.databaseUrl, AFTER_SWAP);
    await restore(host.root, backup, { wait_seconds: 0 });
    await gate.reached();
    await aPass();
    expect(await outcome(owner)).toBe("locked");
    expect(await asRoot(`select id from ${owner.database_name}.items`)).toEqual([1]);
    await Promise.all([host.server.stop("SIGKILL"), host.agent.stop("SIGKILL")]);
    await gate.release();
    await host.sql("drop trigger wait_for_test on backup_parts");
    await host.restart();
    expect(await contents(owner)).toEqual(before);
  });
});

test("the users of one account share a quarter of the connections, however many they are", async () => {
  const [own, other] = [await database(await site()), await database(await site())];
  const [usual] = await asRoot("select @@max_connections");
  await asRoot("set global max_connections = 16");
  onTestFinished(() => asRoot("set global max_connections = ?", [usual]));
  const users = [own];
  for (const _ of [1, 2, 3]) users.push(await user(own));

  const attempts = await Promise.allSettled(users.flatMap((each) => [1, 2, 3, 4].map(() => session(each))));
  expect(attempts.filter(({ status }) => status === "fulfilled")).toHaveLength(4);
  expect(await outcome(other)).toBe("ok");
  const fifth = await host.root.create(
    "/v1/mysql-users",
    newMysqlUser({ id: own.domain_id }, { database_name: own.database_name }),
  );
  expect(await host.provisioned("mysql_users", fifth, "failed")).toContain(
    "4 connections all belong to its older",
  );
  expect(await outcome(fifth)).not.toBe("ok");
});

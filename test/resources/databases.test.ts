import { beforeAll, expect, test } from "vitest";
import { invalid, refused, unique } from "../helpers/api.js";
import { customer, newDatabase, newMysqlUser, race, recordedIn } from "../helpers/logins.js";
import { useServer } from "../helpers/server.js";

const server = useServer();
const databasesOf = ({ site }) => `/v1/domains/${site.id}/databases`;
const namesIn = async (user) => (await user.get(databasesOf(user))).data.map((row) => row.database_name);

let ana;
beforeAll(async () => {
  ana = await customer(server.root);
});

test("a database's life", async () => {
  const user = await customer(server.root);
  const primary = await user.create(
    databasesOf(user),
    newDatabase({ database_name: " Shop_DB ", database_user: "Shop" }),
  );
  expect(primary).toEqual({
    ...recordedIn(user.site),
    database_id: expect.any(String),
    database_name: "Shop_DB",
    username: "Shop",
    role: "dbOwner",
    is_primary: true,
  });
  const reader = await user.create("/v1/databases", newMysqlUser(user.site, { role: "READ" }));
  const writer = await user.create("/v1/mysql-users", newMysqlUser(user.site));
  expect([reader, writer]).toMatchObject([
    { database_name: "Shop_DB", role: "read", is_primary: false },
    { database_name: "Shop_DB", role: "readWrite", is_primary: false },
  ]);
  await ana.create("/v1/databases", newMysqlUser(ana.site));
  for (const path of ["/v1/databases", "/v1/mysql-users"]) {
    for (const filter of [`domain_id=${user.site.id}`, `user_id=${user.owner.id}`]) {
      expect((await server.root.get(`${path}?${filter}`)).data).toEqual([primary, reader, writer]);
    }
    expect(
      (await user.post(`${path}/${reader.id}/change-password`, { password: "another one" })).data,
    ).toEqual(reader);
  }

  expect(await user.delete(databasesOf(user))).toMatchObject(invalid("database_name"));
  expect((await ana.delete(`${databasesOf(ana)}?database_name=Shop_DB`)).status).toBe(404);
  expect((await user.delete(`${databasesOf(user)}?database_name=shop_db`)).data).toEqual({
    id: primary.database_id,
  });
  expect([(await user.get("/v1/databases")).data, await namesIn(user)]).toEqual([[], []]);
});

test("a user is read by both routes, and gets a new role and password together", async () => {
  const user = await ana.create(
    databasesOf(ana),
    newDatabase({ database_name: "my-shop", database_user: "my-user" }),
  );
  expect(user).toMatchObject({ database_name: "my-shop", username: "my-user" });
  const hash = () => server.sql("select password_hash_sealed from mysql_users where id = $1", [user.id]);
  const before = await hash();
  const path = `/v1/mysql-users/${user.id}`;
  expect((await ana.patch(path, { role: "read" })).data).toEqual({ ...user, role: "read" });
  expect(await hash()).toEqual(before);
  expect((await ana.patch(path, { password: "another one" })).data.role).toBe("read");
  expect(await hash()).not.toEqual(before);
  for (const each of [path, `/v1/databases/${user.id}`])
    expect((await ana.get(each)).data).toEqual({ ...user, role: "read" });
});

test("a user makes the database that it needs", async () => {
  const user = await customer(server.root);
  const add = (fields) => user.create("/v1/databases", newMysqlUser(user.site, fields));
  expect(await add({ username: "blog" })).toMatchObject({
    database_name: "blog",
    role: "dbOwner",
    is_primary: true,
  });
  expect(await add({ database_name: "wiki", role: "dbAdmin" })).toMatchObject({
    role: "dbAdmin",
    is_primary: true,
  });
  expect(await add({ database_name: "WIKI" })).toMatchObject({ database_name: "wiki", is_primary: false });
  expect(await add({ database_name: "" })).toMatchObject({ database_name: "blog" });
});

test.each([
  ["/v1/databases", 0],
  ["/v1/mysql-users", 1],
])("deleting every user through %s leaves %i databases", async (path, left) => {
  const user = await customer(server.root);
  const add = () => user.create(path, newMysqlUser(user.site));
  const [first, second, third] = [await add(), await add(), await add()];
  await user.delete(`${path}/${first.id}`);
  expect((await user.get(path)).data).toEqual([{ ...second, is_primary: true }, third]);
  const replies = await Promise.all([second, third].map(({ id }) => user.delete(`${path}/${id}`)));
  expect(replies.map(({ status }) => status)).toEqual([200, 200]);
  expect(await namesIn(user)).toHaveLength(left);
  const next = await add();
  expect([next.is_primary, next.database_id === first.database_id]).toEqual([true, left === 1]);
});

test("names are unique across tenants in any case, and a clash makes nothing", async () => {
  const taken = newDatabase();
  await ana.create(databasesOf(ana), taken);
  const bo = await customer(server.root);
  for (const field of ["database_name", "database_user"]) {
    expect(
      await bo.post(databasesOf(bo), newDatabase({ [field]: taken[field].toUpperCase() })),
    ).toMatchObject(refused(409, "ALREADY_EXISTS"));
  }
  expect(await namesIn(bo)).toEqual([]);
  const sandbox = await server.root.key({ environment: "test" });
  await sandbox.create(databasesOf({ site: await sandbox.domain() }), taken);
});

test.each([
  ...["mysql", "SYS", "root", "mariadb.sys", "debian-sys-maint", "Information_Schema", "PUBLIC", "test"],
  ...["-a", "Panelgate-ledger"],
  ...["", "a b", "a`b", "a'b", "a%", "../a", "café", "a".repeat(65), "a_".repeat(22)],
])("the name %j is refused", async (name) => {
  for (const field of ["database_name", "database_user"]) {
    expect(await ana.post(databasesOf(ana), newDatabase({ [field]: name }))).toMatchObject(invalid(field));
  }
  for (const field of name ? ["username", "database_name"] : ["username"]) {
    expect(await ana.post("/v1/mysql-users", newMysqlUser(ana.site, { [field]: name }))).toMatchObject(
      invalid(field),
    );
  }
});

test.each([{ role: "superuser" }, { password: "short" }, { username: "u".repeat(33) }, { domain_id: "1" }])(
  "%j is refused",
  async (fields) =>
    expect(await ana.post("/v1/databases", newMysqlUser(ana.site, fields))).toMatchObject(
      invalid(Object.keys(fields)[0]),
    ),
);

test("the plan's limit holds under 20 concurrent creates by both routes", async () => {
  const user = await customer(server.root, { max_databases: 3 });
  const other = await user.domain();
  const create = (index) =>
    index % 2
      ? user.post(databasesOf(user), newDatabase())
      : user.post("/v1/databases", newMysqlUser(other, { database_name: unique("d") }));
  expect(await race(create)).toEqual({ 201: 3, PLAN_LIMIT_REACHED: 17 });
});

test("20 concurrent users share one database, and one is primary", async () => {
  const user = await customer(server.root, { max_databases: 1 });
  expect(await race(() => user.post("/v1/mysql-users", newMysqlUser(user.site)))).toEqual({ 201: 20 });
  expect((await user.get("/v1/mysql-users")).data.filter((row) => row.is_primary)).toHaveLength(1);
});

test("a plan can turn databases off", async () => {
  const user = await customer(server.root, { mysql_access_enabled: false });
  const off = refused(403, "PLAN_LIMIT_REACHED");
  expect(await user.post(databasesOf(user), newDatabase())).toMatchObject(off);
  expect(await user.post("/v1/mysql-users", newMysqlUser(user.site))).toMatchObject(off);
});

import { expect, test } from "vitest";
import { invalid, refused } from "../helpers/api.js";
import { customer, newDatabase, newFtpAccount, newMysqlUser } from "../helpers/logins.js";
import { useServer } from "../helpers/server.js";

const server = useServer();

async function named(username) {
  const user = await server.root.tenant({ username });
  const site = await user.domain();
  return { ...user, site, databases: `/v1/domains/${site.id}/databases` };
}

test("a name that is taken is answered with one that is free", async () => {
  const [first, bo] = [await customer(server.root), await named("bo.b")];
  const creates = {
    wordpress: ({ site, post }, database_name) =>
      post(`/v1/domains/${site.id}/databases`, newDatabase({ database_name })),
    ["S".repeat(32)]: ({ site, post }, username) => post("/v1/mysql-users", newMysqlUser(site, { username })),
    deploy: ({ post }, ftp_username) => post("/v1/ftp-accounts", newFtpAccount({ ftp_username })),
  };
  const suggested = [];
  for (const [name, create] of Object.entries(creates)) {
    expect((await create(first, name)).status).toBe(201);
    for (const _ of [1, 2]) {
      const reply = await create(bo, name.toLowerCase());
      expect(reply).toMatchObject(refused(409, "ALREADY_EXISTS"));
      suggested.push(/such as (\S+)$/.exec(reply.body.details)[1]);
      expect((await create(bo, suggested.at(-1))).status).toBe(201);
    }
  }
  const long = `bo_b_${"s".repeat(26)}`;
  expect(suggested).toEqual([
    "bo_b_wordpress",
    "bo_b_wordpress2",
    `${long}s`,
    `${long}2`,
    "bo_b_deploy",
    "bo_b_deploy2",
  ]);
});

test("with --prefix-names, each new name starts with its account's, and old ones stay", async () => {
  const [ana, cy] = [await named("ana"), await named("cy")];
  await ana.create(ana.databases, newDatabase({ database_name: "older" }));
  await server.restart({ prefixNames: true });

  for (const user of [ana, cy]) {
    const prefix = `${user.owner.username}_`;
    const made = await server.root.create(
      user.databases,
      newDatabase({ database_name: "test", database_user: "shop" }),
    );
    expect(made).toMatchObject({ database_name: `${prefix}test`, username: `${prefix}shop` });
    expect((await user.create("/v1/ftp-accounts", newFtpAccount({ ftp_username: "web" }))).username).toBe(
      `${prefix}web`,
    );
  }
  const join = (fields) => ana.create("/v1/mysql-users", newMysqlUser(ana.site, fields));
  expect(await join({ username: "ana_two", database_name: "test" })).toMatchObject({
    username: "ana_two",
    database_name: "ana_test",
  });
  expect((await join({ database_name: "older" })).database_name).toBe("older");
  expect((await join({ database_name: "newer" })).database_name).toBe("ana_newer");
  expect(
    await ana.post("/v1/mysql-users", newMysqlUser(ana.site, { username: "u".repeat(29) })),
  ).toMatchObject(invalid("with ana_ in front"));
  expect((await ana.delete(`${ana.databases}?database_name=test`)).status).toBe(200);
  expect((await ana.get(ana.databases)).data.map((row) => row.database_name)).toEqual(["older", "ana_newer"]);
});

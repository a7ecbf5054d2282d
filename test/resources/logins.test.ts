// What mailboxes, FTP logins and database users have in common.
import { expect, test } from "vitest";
import { dump } from "../helpers/database.js";
import { customer, newFtpAccount, newMailbox, newMysqlUser, password } from "../helpers/logins.js";
import { useServer } from "../helpers/server.js";

const server = useServer();

const KINDS = [
  { path: "/v1/email-accounts", body: newMailbox },
  { path: "/v1/ftp-accounts", body: (site) => newFtpAccount({ domain_id: site.id }) },
  { path: "/v1/mysql-users", body: newMysqlUser },
];

test.each(KINDS)("$path is hidden from another tenant and from a test key", async ({ path, body }) => {
  const ana = await customer(server.root);
  const row = await ana.create(path, body(ana.site));
  for (const stranger of [await server.root.tenant(), await server.root.key({ environment: "test" })]) {
    const replies = [
      await stranger.post(path, body(ana.site)),
      await stranger.post(`${path}/${row.id}/change-password`, { password }),
      await stranger.delete(`${path}/${row.id}`),
    ];
    expect(replies.map(({ reason }) => reason)).toEqual(["NOT_FOUND", "NOT_FOUND", "NOT_FOUND"]);
    expect((await stranger.get(`${path}?domain_id=${ana.site.id}`)).data).toEqual([]);
  }
  expect((await ana.get(path)).data).toEqual([row]);
});

test.each(KINDS.slice(0, 2))("a customer cannot undo a suspension in $path", async ({ path, body }) => {
  const ana = await customer(server.root);
  const row = `${path}/${(await ana.create(path, body(ana.site))).id}`;
  expect((await server.root.patch(row, { status: "suspended", reason: "spam" })).data).toMatchObject({
    status: "suspended",
    suspension_reason: "spam",
  });
  const attempts = [
    await ana.patch(row, { status: "active" }),
    await ana.delete(row),
    await ana.delete(`/v1/domains/${ana.site.id}`),
  ];
  expect(attempts.map(({ status }) => status)).toEqual([403, 403, 403]);
  expect((await server.root.patch(row, { status: "active" })).data.status).toBe("active");
  expect((await ana.delete(row)).status).toBe(200);
});

test("no password is stored or logged, and equal ones are stored differently", async () => {
  const ana = await customer(server.root);
  for (const { path, body } of KINDS) await ana.create(path, body(ana.site));
  const everything = (await dump(server.databaseUrl)) + server.log.join();
  expect(everything).not.toContain(password);
  expect(everything).not.toMatch(/\*[0-9A-F]{40}/);
  const hashes = everything.match(/\$7\$D6\.{4}\/\.{4}[\w./]{24}\$[\w./]{43}/g);
  expect(hashes.length).toBeGreaterThan(1);
  expect(new Set(hashes).size).toBe(hashes.length);
});

test("deleting an account announces each of its rows, and leaves none", async () => {
  const ana = await customer(server.root);
  for (const { path, body } of KINDS) await ana.create(path, body(ana.site));
  await ana.create("/v1/ftp-accounts", newFtpAccount());
  await ana.create(`/v1/domains/${ana.site.id}/email-forwarders`, {
    source: "a",
    destination: "b@example.org",
  });
  expect((await server.root.delete(`/v1/accounts/${ana.owner.id}`)).status).toBe(200);

  const announced = await server.sql(
    `select resource_type from audit_events
     where user_id = $1 and action ~ '^(database|mysql|email|ftp).*deleted' order by 1`,
    [ana.owner.id],
  );
  expect(announced.map((row) => row.resource_type)).toEqual([
    "database",
    "email_account",
    "email_forwarder",
    "ftp_account",
    "ftp_account",
    "mysql_user",
  ]);
  const lines = (await dump(server.databaseUrl)).split("\n");
  expect(
    lines.filter((line) => /^(database|mysql|email|ftp)/.test(line) && line.includes(ana.owner.id)),
  ).toEqual([]);
});

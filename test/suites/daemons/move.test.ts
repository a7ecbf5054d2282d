import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { socketOf } from "../../../src/host/mariadb/admin.js";
import { unique } from "../../helpers/api.js";
import { backUp } from "../../helpers/backups.js";
import { makeCertificate, pemOf } from "../../helpers/certificates.js";
import { newMailbox, password } from "../../helpers/logins.js";
import { exported, fileEntry, IMPORTED, importFor, keyOf, tampered } from "../../helpers/moves.js";
import { runProgram } from "../../helpers/programs.js";
import { PATIENCE, useHost } from "./support/host.js";
import { imap, plain, smtp } from "./support/mail-clients.js";
import { mariadbOf } from "./support/mariadb-clients.js";
import { newSite, visit } from "./support/sites.js";

const NAME = "moving.test";
const backEnds = ["web", "mail", "mariadb"];
const from = useHost({ backEnds, settings: { mailLocalDomains: NAME } });
const to = useHost({ backEnds, settings: { mailLocalDomains: NAME } });
const exportedFrom = (...sites) => exported({ root: from.root, dataDir: from.settings.dataDir }, ...sites);

async function mailOf(host) {
  const session = await imap(host);
  onTestFinished(() => void session.close());
  expect(await session.say(`AUTHENTICATE PLAIN ${plain(`ana@${NAME}`, password)}`)).toMatch(/^a OK/m);
  return session;
}

/** With curl, which goes on from whatever the file has. */
async function download({ filename }, path) {
  const route = `/v1/backups/${filename}/download`;
  const headers = Object.entries(from.root.sign("GET", route)).flatMap((header) => ["-H", header.join(": ")]);
  const options = [
    "-sS",
    "--noproxy",
    "*",
    "--cacert",
    join(from.settings.dataDir, "tls.crt"),
    "-w",
    "%{http_code}",
  ];
  const url = `https://127.0.0.1:${from.settings.port}${route}`;
  return (await runProgram("curl", [...options, ...headers, "-C", "-", "-o", path, url])).stdout;
}

test("a site moves with its tables, its mail and its certificate, and is served as before", async () => {
  const site = await newSite(from, {}, { name: NAME });
  const user = await mariadbOf(from).database(site.domain);
  await mariadbOf(from).sql(user, "create table posts (title text); insert into posts values ('Olá')");
  const login = [user.username, password, user.database_name].map((text) => `'${text}'`).join();
  await site.put(
    "index.php",
    `<?php $db = new mysqli('localhost', ${login}, 0, $_GET['socket']); $db->set_charset('utf8mb4');
    echo $db->query('select title from posts')->fetch_column(), ' from ', get_current_user();`,
  );
  const pem = pemOf(await makeCertificate({ names: [NAME] }));
  await from.root.post(`/v1/ssl/domains/${site.domain.id}/upload`, pem);
  const mailbox = await from.root.create("/v1/email-accounts", newMailbox(site.domain, { username: "ana" }));
  await from.provisioned("email_accounts", mailbox);
  const sender = await smtp(from);
  expect(
    await sender.send("ben@elsewhere.test", mailbox.email, "Kept for years").finally(sender.close),
  ).toMatch(/^250/);
  const before = await mailOf(from);
  await expect.poll(() => before.say("SELECT INBOX"), PATIENCE).toContain("1 EXISTS");
  for (const command of ["STORE 1 +FLAGS (\\Flagged)", "CREATE Old", "COPY 1 Old"]) await before.say(command);

  const [backup, path] = [await backUp(from.root, site.domain), from.path("move.tar.gz")];
  expect(await download(backup, path)).toBe("200");
  truncateSync(path, 700);
  expect([await download(backup, path), await download(backup, path)]).toEqual(["206", "416"]);
  const account = await to.root.account();
  const archive = { bytes: readFileSync(path), archive_key: await keyOf(from.root, backup) };
  const reply = await importFor(to.root, account, archive);
  expect(reply, `${reply.bytes}`).toMatchObject({ data: { ...IMPORTED.data, not_imported: [] } });

  for (const table of ["domains", "certificates", "databases", "mysql_users", "email_accounts"])
    await to.provisioned(
      table,
      (await to.sql(`select id from ${table} where user_id = $1`, [account.id]))[0],
    );
  to.write("site.crt", pem.certificate);
  const page = () =>
    visit(to, `https://${NAME}/?socket=${socketOf(to.layout)}`, "--cacert", to.path("site.crt"));
  await expect
    .poll(page, PATIENCE)
    .toMatchObject({ status: 200, body: `Olá from ${to.userOf(account).name}` });
  const after = await mailOf(to);
  for (const folder of ["INBOX", "Old"]) {
    await after.say(`EXAMINE ${folder}`);
    expect(await after.say("FETCH 1:* (FLAGS BODY.PEEK[])")).toMatch(/\\Flagged[\s\S]*Kept for years/);
  }
}, 180_000);

test("a dump runs with its own database's rights and no more", async () => {
  const { sql, asRoot, database, site } = mariadbOf(to);
  const victim = await database(await site());
  await sql(victim, "create table secrets (text text); insert into secrets values ('kept')");
  await asRoot("create database operators; create table operators.notes (text text)");
  const source = await mariadbOf(from).site();
  const { database_name } = await mariadbOf(from).database(source);
  const [archive, account, marker] = [
    await exportedFrom(source),
    await to.root.account(),
    to.path(unique("m")),
  ];
  const withDump = (text, name = database_name) =>
    tampered(archive.bytes, (part) => {
      part.tables.databases[0].database_name = name;
      part.manifest.databases = [name];
      part.entries = part.entries.filter(({ path }) => !path.startsWith("databases/"));
      part.entries.unshift(fileEntry(`databases/${name}/000001.sql`, text));
    });

  for (const bytes of [
    await withDump(`drop table ${victim.database_name}.secrets;`),
    await withDump(`use ${victim.database_name}; delete from secrets;`),
    await withDump("create table loot as select * from mysql.global_priv;"),
    await withDump("create user intruder;"),
    await withDump(`select 1 into outfile '${marker}';`),
    await withDump(`\\! touch ${marker}\nselect 1;`),
    await withDump("create definer=root@localhost procedure p() select 1;"),
    await withDump("drop table notes;", "operators"),
  ]) {
    const reply = await importFor(to.root, account, { ...archive, bytes });
    expect([reply.status, reply.body.details]).toEqual([
      409,
      expect.stringMatching(/cannot be imported|^MariaDB/),
    ]);
  }
  expect(await sql(victim, "select * from secrets")).toEqual(["kept"]);
  expect(await asRoot("show tables from operators")).toEqual(["notes"]);
  expect(await asRoot("show databases")).not.toContain(database_name);
  expect(() => readFileSync(marker)).toThrow(/ENOENT/);
  expect(await to.sql("select from domains where user_id = $1", [account.id])).toEqual([]);
}, 180_000);

test("an archive that was edited and packed again by the manual's commands is imported", async () => {
  const source = await mariadbOf(from).site();
  const user = await mariadbOf(from).database(source);
  await mariadbOf(from).sql(user, "create table t (n int); insert into t values (7)");
  const [archive, folder] = [await exportedFrom(source), from.path("edited")];
  mkdirSync(folder);
  writeFileSync(join(folder, "backup.tar.gz"), archive.bytes);
  const script = /### Editing an archive[\s\S]*?```sh\n([\s\S]*?)```/.exec(
    readFileSync("docs/moving.md", "utf8"),
  )[1];
  const own = script
    .replaceAll("example.com", source.domain)
    .replaceAll("ana_shop", "renamed")
    .replaceAll("shop", user.database_name);
  execFileSync("sh", ["-ec", own], { cwd: folder });

  const bytes = readFileSync(join(folder, "edited.tar.gz"));
  const reply = await importFor(to.root, await to.root.account(), { ...archive, bytes });
  expect(reply, `${reply.bytes}`).toMatchObject(IMPORTED);
  expect(await mariadbOf(to).asRoot("select n from renamed.t")).toEqual([7]);
}, 120_000);

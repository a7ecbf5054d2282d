import { existsSync, readdirSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { LOST } from "../../../src/resources/domains/losses.js";
import { backUp, ended, RESTORED, restore, rewriteArchive, toFormat1 } from "../../helpers/backups.js";
import { newMailbox, password } from "../../helpers/logins.js";
import { PATIENCE, useHost } from "./support/host.js";
import { imap, plain, smtp } from "./support/mail-clients.js";
import { mariadbOf } from "./support/mariadb-clients.js";

const names = Array.from({ length: 14 }, (_, number) => `site${number}.test`);
const host = useHost({ backEnds: ["mail", "mariadb"], settings: { mailLocalDomains: names.join() } });
const { sql, outcome, database } = mariadbOf(host);

const newSite = async () => host.root.domain({ name: names.pop(), user_id: (await host.root.account()).id });
const storeOf = ({ id }, path = "") => host.path("/srv/panelgate-mail", id, path);
const rewrite = (backup, edit) => rewriteArchive(host, host.settings.dataDir, backup, edit);

async function mailboxAt(site, fields) {
  const mailbox = await host.root.create("/v1/email-accounts", newMailbox(site, fields));
  await host.provisioned("email_accounts", mailbox);
  return mailbox;
}

/** Runs IMAP commands in a session of their own, and resolves to the replies. */
async function tell({ email }, ...commands) {
  const session = await imap(host);
  const replies = [];
  for (const command of [`AUTHENTICATE PLAIN ${plain(email, password)}`, ...commands, "LOGOUT"]) {
    replies.push(await session.say(command));
    expect(replies.at(-1), command).toMatch(/^a OK/m);
  }
  session.close();
  return replies.slice(1);
}

function append(folder, text, flags = "") {
  const message = `Subject: test\r\n\r\n${text}\r\n`;
  return `APPEND "${folder}" (${flags}) "01-Feb-2020 10:00:00 +0000" {${message.length}+}\r\n${message}`;
}

const namesIn = (reply) =>
  [...reply.matchAll(/^\* \w+ \((.*?)\) "\/" "?(.*?)"?$/gm)]
    .filter(([, attributes]) => !/Noselect|NonExistent/i.test(attributes))
    .map(([, , name]) => name)
    .sort();

/** Each folder's messages, as the first word of the text and the flags. */
async function contents(mailbox) {
  const folders = namesIn((await tell(mailbox, 'LIST "" *'))[0]);
  const reads = folders.flatMap((name) => [
    `EXAMINE "${name}"`,
    "UID FETCH 1:* (FLAGS BODY.PEEK[TEXT]<0.40>)",
  ]);
  const replies = await tell(mailbox, ...reads);
  const messagesIn = (reply) =>
    [...reply.matchAll(/FLAGS \((.*?)\).*\n(\w+)/g)]
      .map(([, flags, word]) =>
        [
          word,
          ...flags
            .split(" ")
            .filter((flag) => flag && flag !== "\\Recent")
            .sort(),
        ].join(" "),
      )
      .sort();
  return Object.fromEntries(folders.map((name, index) => [name, messagesIn(replies[2 * index + 1])]));
}

async function deliver(mailbox, text) {
  const session = await smtp(host);
  expect(await session.send("someone@elsewhere.test", mailbox.email, text).finally(session.close)).toMatch(
    /^250/,
  );
  await expect.poll(async () => (await contents(mailbox)).INBOX, PATIENCE).toContain(text);
}

async function erase(path, ...mailboxes) {
  expect((await host.root.delete(path)).status).toBe(200);
  await expect.poll(() => mailboxes.some((each) => existsSync(storeOf(each))), PATIENCE).toBe(false);
}

async function lossesOf(backup) {
  const reply = await restore(host.root, backup);
  expect(reply).toMatchObject(RESTORED);
  return reply.data.not_restored;
}

test("a deleted mailbox and a deleted domain come back with folders, flags, dates and subscriptions", async () => {
  const site = await newSite();
  const [ana, ben, unused] = await Promise.all([mailboxAt(site), mailboxAt(site), mailboxAt(site)]);
  await deliver(ana, "unread");
  await deliver(ben, "his");
  const nested = "Work v1.2/Entw&APw-rfe &- more.old";
  await tell(
    ana,
    ...[nested, "Empty", "Empty.too", "-n", "INBOX/Inner"].map((name) => `CREATE "${name}"`),
    `SUBSCRIBE "${nested}"`,
    append("INBOX", "starred", "\\Seen \\Flagged $Forwarded"),
    append(nested, "draft", "\\Draft urgent"),
    append("INBOX/Inner", "inner"),
    append("Sent", "twice", "\\Seen"),
    append("Sent", "twice", "\\Seen"),
  );
  async function all() {
    const [subscribed, , date] = await tell(ana, 'LSUB "" *', "EXAMINE Sent", "FETCH 1 INTERNALDATE");
    return [await contents(ana), await contents(ben), namesIn(subscribed), /"(.*)"/.exec(date)[1]];
  }
  const before = await all();
  expect(before[0]).toMatchObject({ INBOX: ["starred $Forwarded \\Flagged \\Seen", "unread"], Empty: [] });
  expect(before[2]).toContain(nested);
  const backup = await backUp(host.root, site);

  await erase(`/v1/email-accounts/${ana.id}`, ana);
  expect([await lossesOf(backup), await all()]).toEqual([[], before]);

  // With no wait, so that the old mail is still being erased.
  await host.root.delete(`/v1/domains/${site.id}`);
  expect([await lossesOf(backup), await all()]).toEqual([[], before]);
  for (const mailbox of [ana, ben, unused]) await host.provisioned("email_accounts", mailbox);
  const used = async () => (await host.root.get(`/v1/email-accounts/${ana.id}`)).data.used_quota_mb;
  await expect.poll(used, PATIENCE).toBe(1);
  await deliver(ana, "afterwards");
}, 120_000);

test("a folder from before names could have dots opens under its name, and so does its backup", async () => {
  const site = await newSite();
  const ana = await mailboxAt(site);
  const names = ["100%2e ^2e", "back\\2e", "Work/~old"];
  for (const name of names) {
    await tell(ana, "CREATE Plain", append("Plain", name));
    renameSync(storeOf(ana, "Maildir/.Plain"), storeOf(ana, `Maildir/.${name.replace("/", ".")}`));
  }
  const backup = await backUp(host.root, site);
  const counts = () =>
    tell(ana, ...names.map((name) => `EXAMINE ${JSON.stringify(name)}`)).then(
      (replies) =>
        replies
          .slice(0, -1)
          .map((reply) => /(\d+) EXISTS/.exec(reply)[1])
          .join(),
      String,
    );
  await host.agent.stop().then(host.agent.start);
  await expect.poll(counts, PATIENCE).toBe("1,1,1");
  expect([await lossesOf(backup), await counts()]).toEqual([[], "1,1,1"]);
  await erase(`/v1/email-accounts/${ana.id}`, ana);
  expect([await lossesOf(backup), await counts()]).toEqual([[], "1,1,1"]);
}, 120_000);

test("a restore adds what was deleted, keeps what came later, and doubles nothing that was moved or flagged", async () => {
  const site = await newSite();
  const ana = await mailboxAt(site);
  const words = ["flagged", "moved", "uploaded", "copied", "same"];
  await tell(ana, "CREATE Old", append("Old", "renamed"), ...words.map((word) => append("INBOX", word)));
  await tell(ana, append("Sent", "deleted", "first"), "SELECT INBOX", "UID COPY 4 Sent");
  const backup = await backUp(host.root, site);

  await deliver(ana, "later");
  const drop = (uids) => [`UID STORE ${uids} +FLAGS \\Deleted`, "EXPUNGE"];
  await tell(ana, "SELECT INBOX", "UID STORE 1 +FLAGS (\\Seen label)", "UID MOVE 2 Trash", ...drop("3,4"));
  // The new Sent gives the letter of "first" to another keyword.
  await tell(ana, append("Junk", "uploaded"), "RENAME Old New", "SELECT Sent", "UID MOVE 2 Drafts", "CLOSE");
  await tell(ana, "DELETE Sent", append("Sent", "newer", "second"));

  const expected = {
    INBOX: ["copied", "flagged \\Seen label", "later", "same"],
    Drafts: ["copied"],
    Junk: ["uploaded"],
    New: ["renamed"],
    Old: [],
    Sent: ["deleted first", "newer second"],
    Trash: ["moved"],
  };
  expect(await lossesOf(backup)).toEqual([]);
  const after = await contents(ana);
  // One of the two copies is left, and either folder may get the other.
  const lone = (folders) =>
    Object.entries(folders)
      .map(([name, list]) => [name, list.filter((each) => each !== "copied")])
      .sort();
  expect(lone(after)).toEqual(lone(expected));
  expect(
    Object.values(after)
      .flat()
      .filter((each) => each === "copied"),
  ).toHaveLength(2);
  expect([await lossesOf(backup), await contents(ana)]).toEqual([[], after]);
}, 120_000);

test("mail that cannot go in is reported with the cause, and a later restore clears the mark", async () => {
  const site = await newSite();
  const [ana, ben] = await Promise.all([mailboxAt(site, { quota_mb: 1 }), mailboxAt(site)]);
  const bulk = (word) => append("INBOX", `${word} ${"x".repeat(700_000)}`);
  await tell(ana, bulk("old"));
  await tell(ben, append("INBOX", "his"));
  const backup = await backUp(host.root, site);
  const empty = ["SELECT INBOX", "STORE 1:* +FLAGS \\Deleted", "EXPUNGE"];
  await tell(ana, ...empty, bulk("new"));
  await tell(ben, ...empty);

  const lost = `${ana.email}: ${LOST.messages}`;
  expect(await lossesOf(backup)).toEqual([`${lost}. The mailbox's quota has no room for them`]);
  expect(await host.provisioned("email_accounts", ana, "failed")).toBe(LOST.messages);
  expect([(await contents(ana)).INBOX, (await contents(ben)).INBOX]).toEqual([["new"], ["his"]]);
  await tell(ana, ...empty);
  await host.daemons.dovecot.stop();
  expect(await lossesOf(backup)).toEqual([`${lost}. Dovecot does not answer`]);
  await host.daemons.dovecot.start();
  expect([await lossesOf(backup), (await contents(ana)).INBOX]).toEqual([[], ["old"]]);
  await host.provisioned("email_accounts", ana);
}, 120_000);

test("an archive can put nothing but messages into a mailbox", async () => {
  const site = await newSite();
  const ana = await mailboxAt(site);
  await tell(ana, append("INBOX", "own"));
  const folders = (...list) => ({
    value: list.map((each) => ({ name: "", keywords: [], subscribed: false, ...each })),
  });
  const message = { bytes: "Subject: test\n\nforeign\n" };
  async function attempt(path, entry) {
    await host.root.post("/v1/backups/accept-losses", { domain_id: site.id });
    const backup = await backUp(host.root, site);
    await rewrite(backup, (entries) => entries.set(`mail/${ana.email}/${path}`, entry));
    return lossesOf(backup);
  }
  for (const [path, entry] of [
    ["cur/link", { type: "link", target: "../../usage" }],
    [".Linked", { type: "link", target: ".." }],
    [".dovecot.sieve", message],
    ["dovecot-uidlist", message],
    [".Sent/dovecot-keywords", message],
    [".Sent/.Deeper/cur/1", message],
    ["folders.json", folders({ name: "../elsewhere" })],
    ["folders.json", folders({ keywords: ["one\n1 two"] })],
    ["folders.json", { bytes: "{" }],
  ])
    expect(await attempt(path, entry), path).toEqual([expect.stringContaining("The archive is damaged")]);
  expect((await contents(ana)).INBOX).toEqual(["own"]);

  expect(await attempt("cur/1,S=1,W=1:2,S", { ...message, mode: 0o4777 })).toEqual([]);
  expect((await contents(ana)).INBOX).toEqual(["foreign \\Seen", "own"]);
  expect((await tell(ana, "EXAMINE INBOX", "FETCH 2 RFC822.SIZE"))[1]).toContain("RFC822.SIZE 26");
  expect(readdirSync(storeOf(ana)).sort()).toEqual(["Maildir", "usage"]);
}, 120_000);

test("a mailbox that cannot be read whole fails the backup", async () => {
  const site = await newSite();
  const ana = await mailboxAt(site);
  await tell(ana, append("INBOX", "own"));
  for (const path of ["Maildir/cur/link", "Maildir/.Linked"]) {
    symlinkSync(".", storeOf(ana, path));
    const backup = await ended(host.root, await host.root.create("/v1/backups", { domain_ids: [site.id] }));
    expect(backup).toMatchObject({ status: "failed", error: expect.stringContaining(ana.email) });
    rmSync(storeOf(ana, path));
  }
});

test("messages that are moved about during a backup are all in it", async () => {
  const site = await newSite();
  const ana = await mailboxAt(site);
  const words = Array.from({ length: 150 }, (_, number) => `m${number}`).sort();
  await tell(ana, ...words.map((word) => append("INBOX", word)));
  let isDone = false;
  const moving = (async () => {
    while (!isDone)
      await tell(
        ana,
        "SELECT INBOX",
        "MOVE 1:9 Trash",
        "SELECT Trash",
        "STORE 1:* FLAGS \\Seen",
        "MOVE 1:* INBOX",
      );
  })();
  const backup = await backUp(host.root, site).finally(() => (isDone = true));
  await moving;
  await erase(`/v1/email-accounts/${ana.id}`, ana);
  expect(await lossesOf(backup)).toEqual([]);
  const folders = Object.values(await contents(ana)).map((all) => all.map((each) => each.split(" ")[0]));
  expect(new Set(folders.flat())).toEqual(new Set(words));
  // One that is caught between Dovecot's copy and its deletion is in both folders, but never twice in one.
  for (const folder of folders) expect(folder).toEqual([...new Set(folder)]);
}, 120_000);

test("format 1 restores, and what comes back empty is reported and not active until the owner accepts it", async () => {
  const site = await newSite();
  const [ana, owner] = await Promise.all([mailboxAt(site), database(site)]);
  const backup = await backUp(host.root, site);
  await rewrite(backup, (entries) => {
    toFormat1(entries);
    entries.get("manifest.json").value.databases = [];
  });
  expect(await lossesOf(backup)).toEqual([]);

  await erase(`/v1/domains/${site.id}`, ana);
  const losses = [`${owner.database_name}: ${LOST.tables}`, `${ana.email}: ${LOST.messages}`];
  expect(await lossesOf(backup)).toEqual(losses);
  expect(await host.provisioned("databases", { id: owner.database_id }, "failed")).toBe(LOST.tables);
  await host.provisioned("mysql_users", owner);
  expect(await outcome(owner)).toBe("locked");
  // A backup of what is incomplete does not make it whole.
  expect(await lossesOf(await backUp(host.root, site))).toEqual(losses);

  expect((await host.root.post("/v1/backups/accept-losses", { domain_id: site.id })).data.accepted).toEqual(
    losses,
  );
  await host.provisioned("email_accounts", ana);
  await host.provisioned("databases", { id: owner.database_id });
  await expect.poll(() => outcome(owner), PATIENCE).toBe("ok");
}, 120_000);

test("a backup holds the mail and the tables of back ends that have been switched off", async () => {
  const site = await newSite();
  const [ana, owner] = await Promise.all([mailboxAt(site), database(site)]);
  await tell(ana, append("INBOX", "kept"));
  await sql(owner, "create table kept (n int)");
  const { backEnds } = host.settings;
  await host.restart({ backEnds: "" });
  const backup = await backUp(host.root, site);
  await host.restart({ backEnds: "mariadb" });
  expect(await lossesOf(backup)).toEqual([`${ana.email}: ${LOST.messages}. The back end mail is off`]);

  // A daemon remembers that its views were gone.
  await Promise.all([host.daemons.postfix.stop(), host.daemons.dovecot.stop()]);
  await host.restart({ backEnds });
  await Promise.all([host.daemons.postfix.start(), host.daemons.dovecot.start()]);
  await erase(`/v1/domains/${site.id}`, ana);
  expect(await lossesOf(backup)).toEqual([]);
  await host.provisioned("mysql_users", owner);
  expect([(await contents(ana)).INBOX, await sql(owner, "show tables")]).toEqual([["kept"], ["kept"]]);
}, 180_000);

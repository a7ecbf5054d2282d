import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { checkDovecot } from "../../../src/host/mail/doveadm.js";
import { checkImap, checkPostfix } from "../../../src/host/mail/probe.js";
import { unique } from "../../helpers/api.js";
import { newMailbox, password } from "../../helpers/logins.js";
import { complaintsWhileStopping } from "./support/daemon.js";
import { PATIENCE, useHost } from "./support/host.js";
import { imap, plain, smtp } from "./support/mail-clients.js";
import { PASSWORDS } from "./support/passwords.js";
import { everythingSeenBy, expectConfined } from "./support/readers.js";

// PowerDNS stands for the public DNS, in which a new zone points at this host.
const host = useHost({ backEnds: ["dns", "mail"], settings: { mailLocalDomains: "filtered.test" } });
const STRANGER = "someone@elsewhere.test";
const MAILBOXES = "/v1/email-accounts";

async function newSite({ name = `${unique("m")}.test`, mx, role } = {}) {
  const site = await host.root.domain({ name, user_id: (await host.root.account({ role })).id });
  if (mx)
    site.mx = await host.root.create(`/v1/dns/zones/${site.id}/records`, {
      type: "MX",
      name: "@",
      content: mx,
    });
  const zone = async () => (await host.root.get(`/v1/dns/zones/${site.id}`)).data.provisioning;
  await expect.poll(zone, PATIENCE).toBe("active");
  return site;
}

async function mailboxAt(site, fields, provisioning) {
  const mailbox = await host.root.create(MAILBOXES, newMailbox(site, fields));
  return { ...mailbox, cause: await host.provisioned("email_accounts", mailbox, provisioning) };
}

async function forward(site, source, destination, provisioning) {
  const forwarder = await host.root.create(`/v1/domains/${site.id}/email-forwarders`, {
    source,
    destination,
  });
  await host.provisioned("email_forwarders", forwarder, provisioning);
  return forwarder;
}

async function open(client, ...args) {
  const session = await client(host, ...args);
  onTestFinished(() => void session.close());
  return session;
}

async function arrive(to, text) {
  const session = await smtp(host);
  return session.send(STRANGER, to, text).finally(session.close);
}

async function submitter({ email }, port = "submission") {
  const session = await open(smtp, port);
  expect(await session.say(`AUTH PLAIN ${plain(email, password)}`)).toMatch(/^235/);
  return session;
}

async function reader({ email }) {
  const session = await open(imap);
  expect(await session.say(`AUTHENTICATE PLAIN ${plain(email, password)}`)).toMatch(/^a OK/m);
  const inbox = () => session.say("SELECT INBOX").then(() => session.say("UID FETCH 1:* BODY[]"));
  return { ...session, inbox, gets: (text) => expect.poll(inbox, PATIENCE).toContain(text) };
}

async function logsIn(email, password) {
  const reply = await (await open(imap)).say(`AUTHENTICATE PLAIN ${plain(email, password)}`);
  expect(reply, host.daemons.dovecot.output).toMatch(/^a (OK|NO \[AUTHENTICATIONFAILED)/m);
  return /^a OK/m.test(reply);
}

const sentOut = (text) => host.sink.received.filter((each) => each.text.includes(text)).map(({ to }) => to);
const isEnded = ({ socket }) =>
  expect.poll(() => socket.readableEnded || socket.destroyed, PATIENCE).toBe(true);

let site;
let ana;
let ben;
// Once, but not in beforeAll, where nothing can be polled.
beforeEach(async () => {
  if (ben) return;
  const sites = await Promise.all([newSite(), newSite({ mx: "www" })]);
  [site] = sites;
  [ana, ben] = await Promise.all(sites.map((each) => mailboxAt(each)));
});
beforeEach(async () => {
  for (const mailbox of [ana, ben]) await host.provisioned("email_accounts", mailbox);
});

/** A daemon remembers a failed connection for a while. The next test gets new ones. */
const retireDaemons = () =>
  onTestFinished(() => Promise.all([host.daemons.postfix.stop(), host.daemons.dovecot.stop()]));

test("a message sent by SMTP is read by IMAP, whatever its address's case or tag", async () => {
  const addresses = [ana.email, ana.email.toUpperCase(), ana.email.replace("@", "+news@")];
  for (const to of addresses) expect(await arrive(to, `for ${to}`)).toMatch(/^250/);
  const session = await reader({ email: ana.email.toUpperCase() });
  for (const to of addresses) await session.gets(`for ${to}`);
});

test("unknown recipients are refused at RCPT, and nothing is relayed, even for this machine", async () => {
  const session = await open(smtp);
  const at = `@${site.domain}`;
  for (const to of [`nobody${at}`, `o'hara${at}`, "daemon@server.test"])
    expect(await session.send(STRANGER, to), to).toMatch(/^550 5\.1\.1/);
  for (const to of [
    STRANGER,
    "x@[127.0.0.9]",
    `x@sub.${site.domain}`,
    `x%elsewhere.test${at}`,
    `"${STRANGER}"${at}`,
  ])
    expect(await session.send(ana.email, to), to).toMatch(/^55[04] /);
  expect(await session.send("", STRANGER)).toContain("Relay access denied");
});

test("forwarders reach mailboxes and other servers, and a mailbox keeps its copy", async () => {
  const mailbox = await mailboxAt(site);
  const [{ source }, outward] = await Promise.all([
    forward(site, "team", mailbox.email),
    forward(site, "team", "boss@elsewhere.test"),
    forward(site, mailbox.email, ben.email),
  ]);
  expect(await arrive(source.replace("@", "+tag@"), "to the team")).toMatch(/^250/);
  for (const each of [mailbox, ben]) await (await reader(each)).gets("to the team");
  await expect.poll(() => sentOut("to the team"), PATIENCE).toEqual(["boss@elsewhere.test"]);

  await host.root.delete(`/v1/email-forwarders/${outward.id}`);
  await host.root.delete(`${MAILBOXES}/${mailbox.id}`);
  expect(await arrive(mailbox.email)).toMatch(/^250/);
  const only = await forward(site, "brief", STRANGER);
  await host.root.delete(`/v1/email-forwarders/${only.id}`);
  expect(await arrive(only.source)).toMatch(/^550/);
});

test("a password is taken only over TLS, and submission needs one", async () => {
  const login = `PLAIN ${plain(ana.email, password)}`;
  for (const [port, tls] of [
    ["smtp", false],
    ["smtp", true],
    ["submission", false],
  ]) {
    const session = await open(smtp, port, { tls });
    expect(session.features).not.toContain("AUTH");
    expect(await session.say(`AUTH ${login}`)).toMatch(/^5/);
  }
  expect(await (await open(imap, "imap")).say(`AUTHENTICATE ${login}`)).toContain("a NO [PRIVACYREQUIRED]");
  for (const port of ["submission", "submissions"]) {
    expect(await (await open(smtp, port)).send(ana.email, ben.email)).toMatch(/^554/);
    expect(await (await submitter(ana, port)).send(ana.email, STRANGER, `by ${port}.`)).toMatch(/^250/);
    await expect.poll(() => sentOut(`by ${port}.`), PATIENCE).toEqual([STRANGER]);
  }
});

test("a login sends as itself and as its account's forwarders to it, and as nobody else", async () => {
  const [own, foreign, neighbour] = await Promise.all([
    forward(site, "sales", ana.email),
    forward({ id: ben.domain_id }, "sales", ana.email),
    mailboxAt(site),
  ]);
  const session = await submitter(ana);
  for (const from of [ana.email.replace("@", "+tag@"), own.source, ""])
    expect(await session.send(from, STRANGER), from).toMatch(/^250/);
  for (const from of [ben.email, foreign.source, neighbour.email, `nobody@${site.domain}`, STRANGER])
    expect(await session.send(from, STRANGER), from).toMatch(/^553/);
});

test("a domain whose MX is elsewhere captures nobody's mail, and is served once that points here", async () => {
  const [taken, filtered, own] = await Promise.all([
    newSite({ name: "bigmail.test", mx: "ns1.provider.test" }),
    newSite({ name: "filtered.test", mx: "0 ." }),
    newSite({ name: "server.test", role: "ADMIN" }),
    newSite({ name: "provider.test" }).then(async ({ id }) => {
      const records = (await host.root.get(`/v1/dns/zones/${id}/records?name=ns1`)).data;
      await host.provisioned(
        "dns_records",
        (await host.root.patch(`/v1/dns/records/${records[0].id}`, { content: "192.0.2.25" })).data,
      );
    }),
  ]);
  const [thief, postmaster] = await Promise.all([
    mailboxAt(taken, { username: "ceo" }, "failed"),
    mailboxAt(own, { username: "postmaster" }, "failed"),
    mailboxAt(filtered),
    forward(taken, "cfo", "thief@elsewhere.test", "failed"),
    forward(site, "boss", "cfo@bigmail.test"),
  ]);
  expect(thief.cause).toContain("sends the mail of bigmail.test to ns1.provider.test");
  expect(postmaster.cause).toContain("the mail server's own name");

  const session = await submitter(ana);
  for (const to of [thief.email, "other@bigmail.test"]) await session.send(ana.email, to, "private");
  await arrive(`boss@${site.domain}`, "private");
  await expect
    .poll(() => sentOut("private").sort(), PATIENCE)
    .toEqual([thief.email, "cfo@bigmail.test", "other@bigmail.test"]);
  expect(await (await submitter(thief)).send(thief.email, ana.email)).toMatch(/^553/);
  const early = await open(smtp);
  for (const reply of [await early.send(STRANGER, thief.email), await arrive(thief.email)])
    expect(reply).toMatch(/^450/);

  await host.root.patch(`/v1/dns/records/${taken.mx.id}`, { content: "www" });
  await host.provisioned("email_accounts", thief);
  // This session still takes the address for a foreign one, and must not refuse it for good.
  expect(await early.send(STRANGER, thief.email)).toMatch(/^[24]50/);
  expect(await arrive(thief.email, "moved in")).toMatch(/^250/);
  const inbox = await reader(thief);
  await inbox.gets("moved in");
  expect(await inbox.inbox()).not.toContain("private");
});

test("quota_mb is enforced, and used_quota_mb is what the mailbox holds", async () => {
  const mailbox = await mailboxAt(site, { quota_mb: 2 });
  const path = `${MAILBOXES}/${mailbox.id}`;
  const uses = (size) =>
    expect.poll(async () => (await host.root.get(path)).data.used_quota_mb, PATIENCE).toBe(size);
  const large = `${"x".repeat(998)}\r\n`.repeat(1200);
  expect(await arrive(mailbox.email, large)).toMatch(/^250/);
  await uses(2);
  // Its size was not declared, so it is accepted and then returned.
  await arrive(mailbox.email, large);
  await expect.poll(() => sentOut("Quota exceeded"), PATIENCE).toEqual([STRANGER]);

  await host.root.patch(path, { quota_mb: 1 });
  for (const to of [mailbox.email, mailbox.email.replace("@", "+tag@")])
    expect(await arrive(to), to).toMatch(/^552 5\.2\.2/);
  const session = await reader(mailbox);
  for (const command of ["SELECT INBOX", "STORE 1:* +FLAGS \\Deleted", "EXPUNGE", "LOGOUT"])
    await session.say(command);
  await uses(0);
  expect(await arrive(mailbox.email)).toMatch(/^250/);
});

test("a deleted mailbox's mail is erased, and the next at its address starts empty", async () => {
  const own = await newSite();
  const folderOf = ({ id }) => host.path("/srv/panelgate-mail", id);
  const first = await mailboxAt(own, { username: "info" });
  await arrive(first.email, "for the first");
  const old = await reader(first);
  await old.gets("for the first");
  expect(existsSync(folderOf(first))).toBe(true);

  await host.root.delete(`${MAILBOXES}/${first.id}`);
  const second = await mailboxAt(own, { username: "info" });
  await isEnded(old);
  expect(existsSync(folderOf(first))).toBe(false);
  await arrive(second.email, "for the second");
  const session = await reader(second);
  await session.gets("for the second");
  expect(await session.inbox()).not.toContain("for the first");

  await host.root.delete(`/v1/accounts/${own.user_id}`);
  await expect.poll(() => host.sql("select from mailbox_chores"), PATIENCE).toEqual([]);
  expect(existsSync(folderOf(second))).toBe(false);
});

test("a suspension stops reading, sending and forwarding, and loses no mail", async () => {
  async function suspend(kind) {
    const own = await newSite();
    const [mailbox, { source }] = await Promise.all([mailboxAt(own), forward(own, "out", STRANGER)]);
    const id = { domains: own.id, accounts: own.user_id }[kind];
    const set = (verb, status) =>
      id
        ? host.root.post(`/v1/${kind}/${id}/${verb}`, {})
        : host.root.patch(`${MAILBOXES}/${mailbox.id}`, { status });
    const [reading, sending] = [await reader(mailbox), await submitter(mailbox)];

    await set("suspend", "suspended");
    for (const from of [mailbox.email, ""]) expect(await sending.send(from, STRANGER), kind).toMatch(/^55/);
    await isEnded(reading);
    expect(await logsIn(mailbox.email, password), kind).toBe(false);
    expect(await arrive(mailbox.email, "meanwhile"), kind).toMatch(/^250/);
    expect(await arrive(source), kind).toMatch(id ? /^450/ : /^250/);

    await set("unsuspend", "active");
    await host.provisioned("email_accounts", mailbox);
    await (await reader(mailbox)).gets("meanwhile");
    expect(await arrive(source), kind).toMatch(/^250/);
  }
  await Promise.all(["mailbox", "domains", "accounts"].map(suspend));
});

test("any password that the API takes logs in, and a new one ends the old one's sessions", async () => {
  async function check([kind, password]) {
    const { email } = await mailboxAt(site, { password });
    const wrong = `${password.replace(/.$/su, "")}x`;
    expect(await Promise.all([logsIn(email, password), logsIn(email, wrong)]), kind).toEqual([true, false]);
  }
  async function change() {
    const mailbox = await mailboxAt(site);
    const session = await reader(mailbox);
    await host.root.post(`${MAILBOXES}/${mailbox.id}/change-password`, { new_password: "second one" });
    await isEnded(session);
    const attempts = ["second one", password].map((each) => logsIn(mailbox.email, each));
    expect(await Promise.all(attempts)).toEqual([true, false]);
  }
  await Promise.all([...Object.entries(PASSWORDS).map(check), change()]);
});

test("an account's programs can use sendmail, and can see neither the queue nor the mailboxes", async () => {
  await host.root.get(`/v1/files?user_id=${site.user_id}`);
  const { uid, gid } = host.userOf({ id: site.user_id });
  // The host's main.cf stands in for the machine's, which is where these programs look.
  const script = `mount --bind "$0" /etc/postfix/main.cf && exec setpriv --reuid ${uid} --regid ${gid} --clear-groups "$@"`;
  const asTenant = (...command) =>
    spawnSync("unshare", ["--mount", "sh", "-c", script, host.path("/etc/postfix/main.cf"), ...command], {
      input: "Subject: form\n\nfrom a script\n",
      encoding: "utf8",
      cwd: "/",
    });
  expect(asTenant("sendmail", ben.email, STRANGER, "root")).toMatchObject({ status: 0 });
  await (await reader(ben)).gets("from a script");
  await expect.poll(() => sentOut("from a script"), PATIENCE).toEqual([STRANGER]);
  await expect
    .poll(() => readFileSync(host.path("/var/mail/root"), "utf8"), PATIENCE)
    .toContain("from a script");

  expect(asTenant("mailq").stderr).toContain("Queue report unavailable");
  expect(spawnSync("postqueue", ["-c", host.path("/etc/panelgate/postfix"), "-p"]).status).toBe(0);
  const closed = [
    "/srv/panelgate-mail",
    "/etc/panelgate/dovecot/sql.conf",
    "/etc/panelgate/postfix/aliases.cf",
  ];
  const sockets = ["auth-userdb", "lmtp", "postfix-auth", "postfix-lmtp"].map(
    (name) => `/run/dovecot/${name}`,
  );
  for (const path of [...closed, ...sockets].map((each) => host.path(each)))
    expect(asTenant("test", "-r", path, "-o", "-w", path).status, path).toBe(1);
});

test("the role reads live addresses and nothing else", async () => {
  const sandbox = await host.root.key({ environment: "test" });
  for (const name of [site.domain, "sandboxed.test"]) {
    const twin = await sandbox.domain({ name });
    await sandbox.create(MAILBOXES, newMailbox(twin, { username: "sandboxed" }));
    await sandbox.create(`/v1/domains/${twin.id}/email-forwarders`, {
      source: ana.username,
      destination: "sandboxed@elsewhere.test",
    });
  }
  await mailboxAt(site);
  expect(await arrive(`sandboxed@${site.domain}`)).toMatch(/^550/);
  const seen = await everythingSeenBy(host, "mail");
  expect(seen).toContain(ana.email);
  expect(seen).not.toContain("sandboxed");
  await expectConfined(host, "mail");
});

test("a daemon that is down fails its rows, and mail waits for it", async () => {
  const { postfix, dovecot } = host.daemons;
  const forwarder = await forward(site, "outage", STRANGER);
  const healthy = (await host.panelgate("doctor")).stdout;
  expect(healthy.slice(healthy.indexOf("\nmail\n"))).toMatch(/^\nmail\n( {2}ok .*\n){8}$/);

  await dovecot.stop();
  expect(await host.provisioned("email_accounts", ana, "failed")).toContain("Dovecot does not answer");
  await host.provisioned("email_forwarders", forwarder);
  expect(await arrive(ana.email, "while it was away")).toMatch(/^250/);
  await postfix.stop();
  expect(await host.provisioned("email_forwarders", forwarder, "failed")).toContain(
    "Postfix does not answer",
  );
  expect(await host.panelgate("doctor")).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/restart postfix\n.*\n.*restart dovecot\n/),
  });

  await Promise.all([dovecot.start(), postfix.start()]);
  await host.provisioned("email_accounts", ana);
  await host.provisioned("email_forwarders", forwarder);
  spawnSync("postqueue", ["-c", host.path("/etc/panelgate/postfix"), "-f"]);
  await (await reader(ana)).gets("while it was away");
});

test.each([
  ["dovecot", () => checkImap(host.layout).then(() => checkDovecot(host.layout))],
  ["postfix", () => checkPostfix(host.layout)],
])("a %s that is being stopped is not said to lack the database", async (name, probe) => {
  const complaints = await complaintsWhileStopping(host.daemons[name], probe);
  expect(complaints.filter((each) => !each.includes("does not answer"))).toEqual([]);
  await expect(probe()).rejects.toThrow("does not answer");
});

test("a Dovecot that goes between two probes fails no forwarder, and its sessions are ended later", async () => {
  const mailbox = await mailboxAt(site);
  const session = await reader(mailbox);
  // The running daemon does not read this, so it still greets by IMAP, while doveadm finds no socket.
  const file = "/etc/panelgate/dovecot/local.conf";
  const settings = readFileSync(host.path(file), "utf8");
  onTestFinished(() => host.write(file, settings));
  host.write(file, `${settings}base_dir = ${host.path("/run/gone")}\n`);
  await host.root.post(`${MAILBOXES}/${mailbox.id}/change-password`, { new_password: "second one" });
  expect(await host.provisioned("email_accounts", mailbox, "failed")).toContain("Dovecot does not answer");
  await forward(site, "spared", STRANGER, "active");

  host.write(file, settings);
  await isEnded(session);
});

test("the daemons get over losing their connections, as when the database restarts", async () => {
  retireDaemons();
  expect(await arrive(ana.email, "connected")).toMatch(/^250/);
  await (await reader(ana)).gets("connected");
  const ended = await host.sql(`
    select pg_terminate_backend(pid, 10000) from pg_stat_activity
    where datname = current_database() and usename like 'panelgate\\_mail\\_%'`);
  expect(ended.length).toBeGreaterThan(1);
  // Dovecot finds out by a query that fails, and the sender is told to try again.
  await expect.poll(() => arrive(ana.email, "reconnected"), PATIENCE).toMatch(/^250/);
  await (await reader(ana)).gets("reconnected");
});

test("a daemon that cannot read its views fails its rows", async () => {
  retireDaemons();
  for (const [view, daemon] of [
    ["mailboxes", "Dovecot"],
    ["awaited_domains", "Postfix"],
  ]) {
    await host.sql(`alter view panelgate_mail.${view} rename to hidden_${view}`);
    onTestFinished(() => host.sql(`alter view panelgate_mail.hidden_${view} rename to ${view}`));
    const cause = async () => (await host.root.get(`${MAILBOXES}/${ana.id}`)).data.provisioning_error;
    await expect.poll(cause, PATIENCE).toBe(`${daemon} cannot read the database`);
  }
});

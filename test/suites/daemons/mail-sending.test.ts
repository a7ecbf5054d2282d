import { execFile, spawnSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { connect } from "node:tls";
import { promisify } from "node:util";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { asAccount } from "../../../src/host/confinement/entrance.js";
import { unique } from "../../helpers/api.js";
import { makeCertificate, pemOf } from "../../helpers/certificates.js";
import { newMailbox, password } from "../../helpers/logins.js";
import { dig } from "./support/daemons/dns.js";
import { withSendmail } from "./support/daemons/mail.js";
import { PATIENCE, useHost } from "./support/host.js";
import { imap, plain, smtp } from "./support/mail-clients.js";

const LIMIT = 12;
const host = useHost({ backEnds: ["dns", "mail"], settings: { mailHourlyLimit: LIMIT } });
const STRANGER = "someone@elsewhere.test";

/** A new account, with a domain and a mailbox. */
async function newCustomer() {
  const site = await host.root.domain({
    name: `${unique("m")}.test`,
    user_id: (await host.root.account()).id,
  });
  const mailbox = await host.root.create("/v1/email-accounts", newMailbox(site));
  await host.root.get(`/v1/files?user_id=${site.user_id}`);
  await host.provisioned("email_accounts", mailbox);
  return { ...mailbox, site, at: `/v1/domains/${site.id}`, user: host.userOf({ id: site.user_id }) };
}

async function submitter({ email }) {
  const session = await smtp(host, "submission");
  onTestFinished(() => void session.close());
  expect(await session.say(`AUTH PLAIN ${plain(email, password)}`)).toMatch(/^235/);
  return session;
}

/** PHP's mail(), as one of the account's programs. It runs sendmail, as a cron job would. */
async function phpMail({ user }, text, headers, { to = STRANGER, options = "" } = {}) {
  const code = 'exit(mail($argv[1], "form", $argv[2], $argv[3], $argv[4]) ? 0 : 1);';
  const php = ["php", "-n", "-r", code, "--", to, text, headers.join("\r\n"), options];
  const [program, ...args] = withSendmail(host, [...asAccount(host.layout, user.uid), ...php]);
  await promisify(execFile)(program, args, { cwd: "/" });
}

const sentOut = (text) => host.sink.received.filter((each) => each.text.includes(text));
async function arrived(text) {
  await expect.poll(() => sentOut(text).length, PATIENCE).toBeGreaterThan(0);
  return sentOut(text)[0].text;
}
const queue = async () => (await host.root.get("/v1/mail-queue/stats")).data;
const drained = () => expect.poll(queue, PATIENCE).toMatchObject({ active: 0, deferred: 0 });

const VERIFY = `import dkim, subprocess, sys
def ask(name, timeout=5):
    answer = subprocess.check_output(["dig", "-r", "+short", "@127.0.0.1", "-p", sys.argv[1], "TXT", name.decode()])
    return answer.replace(b'" "', b"").strip().strip(b'"')
message = dkim.DKIM(sys.stdin.buffer.read())
print(message.domain.decode() if message.verify(dnsfunc=ask) else "invalid", end="")`;

/** The domain whose signature dkimpy finds good, by the key that PowerDNS serves. */
function signerOf(message) {
  if (!/^DKIM-Signature:/m.test(message)) return undefined;
  const { stdout } = spawnSync("/usr/bin/python3", ["-c", VERIFY, host.ports.dns], {
    input: message,
    encoding: "utf8",
  });
  return stdout || "invalid";
}

let ana;
let ben;
beforeEach(async () => {
  if (!ben) [ana, ben] = await Promise.all([newCustomer(), newCustomer()]);
});

test("a first mailbox brings the mail records, which give way to the owner's", async () => {
  const { site, at } = await newCustomer();
  const served = async (type, name = "") =>
    (await dig(host, "+short", type, name + site.domain)).stdout.trim().split("\n");
  const all = () => Promise.all([served("MX"), served("TXT"), served("TXT", "_dmarc.")]);
  await expect
    .poll(all, PATIENCE)
    .toEqual([[`10 ${site.domain}.`], ['"v=spf1 a mx ~all"'], ['"v=DMARC1; p=none"']]);
  expect((await host.root.get(`${at}/email-deliverability`)).data.missing).toEqual([]);

  for (const [type, name, content] of [
    ["MX", "@", "www"],
    ["TXT", "@", "v=spf1 -all"],
    ["TXT", "_dmarc", "v=DMARC1; p=reject"],
  ])
    await host.root.create(`/v1/dns/zones/${site.id}/records`, { type, name, content });
  await expect
    .poll(all, PATIENCE)
    .toEqual([[`10 www.${site.domain}.`], ['"v=spf1 -all"'], ['"v=DMARC1; p=reject"']]);
});

test("a login's mail and PHP's are signed for their own domain, until that is turned off", async () => {
  const session = await submitter(ana);
  expect(await session.send(ana.email, STRANGER, "by a login")).toMatch(/^250/);
  await phpMail(ana, "by PHP", [`From: "${ben.email} (Café)" <wordpress@www.${ana.site.domain}>`]);
  for (const text of ["by a login", "by PHP"])
    expect(signerOf(await arrived(text)), text).toBe(ana.site.domain);
  expect(signerOf((await arrived("by PHP")).replace("by PHP", "altered"))).toBe("invalid");

  await phpMail(ana, "for a visitor", ["From: visitor@elsewhere.test"]);
  await phpMail(ana, "from nobody", []);
  await host.root.post(`${ana.at}/dkim/disable`);
  onTestFinished(() => host.root.post(`${ana.at}/dkim/enable`));
  await expect
    .poll(async () => (await host.root.get(`${ana.at}/dkim`)).data.provisioning, PATIENCE)
    .toBe("active");
  await session.send(ana.email, STRANGER, "turned off");
  for (const text of ["for a visitor", "from nobody", "turned off"])
    expect(signerOf(await arrived(text)), text).toBeUndefined();
});

test("nobody sends with another customer's address, however it is written", async () => {
  const claims = [
    [`From: ${ben.email}`],
    [`From: "${ana.email}" <${ben.email.toUpperCase()}.>`],
    [`From: ${ana.email},\r\n ${ben.email}`],
    [`From: ${ana.email}`, `From: ${ben.email}`],
    [`From: ${ana.email}`, `Sender: ${ben.email}`],
    [`From: boss @ (a comment) shop . ${ben.site.domain}`],
    [`From: ${ben.user.name}@server.test`],
    [`From: "${ben.email}"`],
    [`From: ${ben.email}@www.${ana.site.domain}`],
    [
      `From: ${ben.email}`,
      `X-Sender-Uid: ${ben.user.uid}`,
      "Received: by server.test (Postfix, from userid 0)",
    ],
  ];
  const session = await submitter(ana);
  for (const headers of claims) {
    expect(await session.send(ana.email, STRANGER, "forged", headers), `${headers}`).toMatch(
      /^550 .*another account's/,
    );
    await phpMail(ana, "forged", headers);
  }
  // Postfix mends a program's spelling before it is judged.
  for (const from of [`${ben.email}..`, `${ben.email} .${ana.site.domain}`])
    expect(await session.send(ana.email, STRANGER, "forged", [`From: ${from}`]), from).toMatch(/^550/);
  expect(await session.send(ana.email, STRANGER, "forged", [])).toMatch(/^550/);
  await phpMail(ana, "forged", [`From: ${ana.email}`], { options: `-f${ben.email}` });
  await phpMail(ana, "forged", [`From: ${ben.email}`], { options: `-f${STRANGER}` });
  await phpMail(ana, "forged", [`From: ${ben.email}`], { options: `-f${ana.email}` });
  await drained();
  expect(sentOut("forged")).toEqual([]);

  // Only the sender's own address is told.
  const delivered = ({ id }) =>
    spawnSync("grep", ["-rl", "another account's", host.path("/srv/panelgate-mail", id)]).status === 0;
  await expect.poll(() => [ana, ben].map(delivered), PATIENCE).toEqual([true, false]);
});

test("an account's logins and programs share an hourly limit, which is its own", async () => {
  // The count starts anew on the hour.
  await expect
    .poll(() => Date.now() % 3_600_000, { timeout: 60_000, interval: 1000 })
    .toBeLessThan(3_555_000);
  const busy = await newCustomer();
  const others = Array.from({ length: LIMIT - 1 }, (_, index) => `r${index}@elsewhere.test`);
  await phpMail(busy, "within", [`From: ${busy.email}`], { to: others.join(", ") });
  await arrived("within");
  const session = await submitter(busy);
  expect(await session.send(busy.email, STRANGER, "within")).toMatch(/^250/);
  expect(await session.send(busy.email, STRANGER, "beyond")).toMatch(/^451 .*12 recipients an hour/);
  for (const from of [busy.email, STRANGER]) await phpMail(busy, "beyond", [`From: ${from}`]);
  await expect.poll(queue, PATIENCE).toEqual({ active: 0, deferred: 0, hold: 2 });
  expect([sentOut("within").length, sentOut("beyond").length]).toEqual([LIMIT, 0]);
  expect(await (await submitter(ben)).send(ben.email, STRANGER, "a neighbour")).toMatch(/^250/);
}, 120_000);

test("an autoresponder answers a person once, signed, and never a list, a bounce or its like", async () => {
  const [away, other] = await Promise.all([newCustomer(), newCustomer()]);
  const message = `Zurück am Montag. "\\ \${x}\n.\n${"long ".repeat(300)}`;
  const answer = async ({ at, id }) => {
    const row = await host.root.create(`${at}/email-autoresponders`, {
      email_account_id: id,
      subject: 'Away "now" \\',
      message,
    });
    await host.provisioned("email_autoresponders", row);
    return row;
  };
  const [row] = await Promise.all([away, other].map(answer));
  const session = await smtp(host);
  onTestFinished(() => void session.close());
  const write = async (from, ...headers) => {
    expect(
      await session.send(from, away.email, "hello", [`From: <${from}>`, `To: ${away.email}`, ...headers]),
    ).toMatch(/^250/);
  };
  await write("list@elsewhere.test", "List-Id: <news.elsewhere.test>");
  await write("bulk@elsewhere.test", "Precedence: bulk");
  await write("robot@elsewhere.test", "Auto-Submitted: auto-replied");
  await write("mailer-daemon@elsewhere.test");
  await write("");
  await write(STRANGER);
  const reply = await arrived("Away");
  expect(reply).toContain('Subject: Away "now" \\\n');
  expect(String(Buffer.from(reply.split("\n\n")[1], "base64"))).toBe(message.replaceAll("\n", "\r\n"));
  expect(signerOf(reply)).toBe(away.site.domain);
  await write(STRANGER);

  await write(other.email);
  const count = ({ id }) => readdirSync(host.path("/srv/panelgate-mail", id, "Maildir/new")).length;
  await expect.poll(() => count(other), PATIENCE).toBe(1);
  await host.root.delete(`/v1/email-autoresponders/${row.id}`);
  await expect.poll(() => readdirSync(host.path("/var/lib/panelgate-mail/replies")).length, PATIENCE).toBe(1);
  await write("later@elsewhere.test");
  await expect.poll(() => count(away), PATIENCE).toBe(9);
  await drained();
  expect([sentOut("Away").map(({ to }) => to), count(away), count(other)]).toEqual([[STRANGER], 9, 1]);
});

test("a domain's certificate is presented for its own names, and ends nobody's session", async () => {
  const session = await imap(host);
  onTestFinished(() => void session.close());
  expect(await session.say(`AUTHENTICATE PLAIN ${plain(ben.email, password)}`)).toMatch(/^a OK/m);
  const { domain, id } = ana.site;
  const pem = pemOf(
    await makeCertificate({ names: [domain, `*.${domain}`, ben.site.domain, "server.test"] }),
  );
  const own = new X509Certificate(pem.certificate).fingerprint256;
  async function presents(port, servername) {
    const socket = connect({
      host: "127.0.0.1",
      port: host.ports[port],
      servername,
      rejectUnauthorized: false,
    });
    await once(socket, "secureConnect");
    const { fingerprint256 } = socket.getPeerCertificate();
    socket.destroy();
    return fingerprint256 === own;
  }
  const names = [domain, `mail.${domain}`, ben.site.domain, "server.test"];
  expect((await host.root.post(`/v1/ssl/domains/${id}/upload`, pem)).status).toBe(200);
  for (const port of ["imaps", "submissions"])
    await expect
      .poll(() => Promise.all(names.map((name) => presents(port, name))), PATIENCE)
      .toEqual([true, true, false, false]);

  await host.root.post(`/v1/ssl/domains/${id}/upload`, pemOf(await makeCertificate({ names: [domain] })));
  for (const port of ["imaps", "submissions"])
    await expect.poll(() => presents(port, domain), PATIENCE).toBe(false);
  expect(await session.say("SELECT INBOX")).toMatch(/^a OK/m);
  // A reload must not hide the session from what ends it.
  await host.root.post(`/v1/email-accounts/${ben.id}/change-password`, { new_password: password });
  await expect.poll(() => session.socket.readableEnded || session.socket.destroyed, PATIENCE).toBe(true);
});

test("while the signer is away, nothing leaves unchecked", async () => {
  const session = await submitter(ana);
  await host.daemons.opendkim.stop();
  const key = async () => (await host.root.get(`${ana.at}/dkim`)).data.provisioning_error;
  await expect.poll(key, PATIENCE).toContain("OpenDKIM does not answer");
  expect(await session.send(ana.email, STRANGER, "unchecked")).toMatch(/^4/);
  await phpMail(ana, "waited", [`From: ${ana.email}`]);
  await host.daemons.opendkim.start();
  await phpMail(ana, "a nudge", []);
  expect(signerOf(await arrived("waited"))).toBe(ana.site.domain);
});

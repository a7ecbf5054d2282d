// The daemons on a URL with two hosts and sslmode=verify-full. The tests build on each other.
import { randomUUID } from "node:crypto";
import { chmodSync, chownSync } from "node:fs";
import { afterAll, expect, test } from "vitest";
import { storedPassword } from "../../../src/host/back-end/database-reader.js";
import { makeCertificate } from "../../helpers/certificates.js";
import { newFtpAccount, newMailbox, password } from "../../helpers/logins.js";
import { serveTls, startPostgres, startStandby, urlOfAll } from "../../helpers/postgres.js";
import { dig } from "./support/daemons/dns.js";
import { openFtp } from "./support/ftp-client.js";
import { PATIENCE, useHost } from "./support/host.js";
import { imap, plain, smtp } from "./support/mail-clients.js";

let [primary, standby, mailbox, login] = [];
afterAll(() => Promise.all([primary?.remove(), standby?.remove()]));

const host = useHost({
  backEnds: ["dns", "mail", "ftp"],
  async settings({ serverUser }) {
    primary = await startPostgres();
    const authority = await serveTls(primary, ["host all,replication panelgate", "hostssl all all"]);
    standby = await startStandby(primary);
    host.sql = primary.sql;
    // No daemon can read it.
    chownSync(authority, serverUser.uid, serverUser.gid);
    chmodSync(authority, 0o600);
    const parameters = `target_session_attrs=read-write&sslmode=verify-full&sslrootcert=${authority}`;
    return {
      databaseUrl: urlOfAll([standby, primary], parameters, "localhost"),
      mailLocalDomains: "shop.test",
    };
  },
});

/** Whether each daemon can answer from the database. */
async function served() {
  const [mail, folders] = [await smtp(host), await imap(host)];
  const accepted = await mail.send("someone@elsewhere.test", mailbox.email).finally(mail.close);
  const admitted = await folders.say(`AUTHENTICATE PLAIN ${plain(mailbox.email, password)}`).catch(() => "");
  folders.close();
  const ftp = await openFtp(host, login).catch(() => undefined);
  const isIn = ftp?.welcome.startsWith("230") === true;
  const listed = isIn && (await ftp.transfer("STOR note", "text")) === "" && (await ftp.transfer("LIST"));
  ftp?.close();
  return {
    powerDns: (await dig(host, `${randomUUID()}.shop.test`)).status === "NXDOMAIN",
    postfix: accepted.startsWith("250"),
    dovecot: /^a OK/m.test(admitted),
    proftpd: isIn && listed.includes("note"),
  };
}
const all = (value) => ({ powerDns: value, postfix: value, dovecot: value, proftpd: value });

test("every daemon finds the primary, over TLS", async () => {
  const user_id = (await host.root.account()).id;
  const site = await host.root.domain({ name: "shop.test", user_id });
  mailbox = await host.root.create("/v1/email-accounts", newMailbox(site));
  login = await host.root.create("/v1/ftp-accounts", newFtpAccount({ user_id }));
  await host.provisioned("email_accounts", mailbox);
  await host.provisioned("ftp_accounts", login);
  expect(await served()).toEqual(all(true));
  const readers = () => standby.sql("select from pg_stat_activity where usename like 'panelgate\\_%'");
  await expect.poll(readers, PATIENCE).toEqual([]);
  expect((await host.panelgate("doctor")).stdout.match(/ok +its views can be read/g)).toHaveLength(3);
});

test("and follows it to the other host", async () => {
  // Its probes could meet the gap, after which Postfix leaves the database alone for a minute.
  await host.server.stop();
  await primary.signal("SIGKILL");
  await standby.sql("select pg_promote()");
  await expect.poll(served, PATIENCE).toEqual(all(true));
});

test("and refuses a certificate that the URL's authority has not signed", async () => {
  await host.server.stop();
  const { certificate, private_key } = await makeCertificate({ names: ["localhost"] });
  standby.write("server.crt", certificate);
  standby.write("server.key", private_key);
  await standby.stop();
  await standby.revive();
  expect(await served()).toEqual(all(false));
  // These two have so far only lost the connections that they had.
  const [session, { pdns, dovecot }] = [await imap(host), host.daemons];
  session.say(`AUTHENTICATE PLAIN ${plain(mailbox.email, password)}`).catch(() => {});
  await dig(host, `${randomUUID()}.shop.test`);
  for (const each of [pdns, dovecot])
    await expect.poll(() => each.output, PATIENCE).toContain("certificate verify failed");
  session.close();
  expect(host.daemons.dovecot.output).not.toContain(storedPassword(host.layout, "mail"));
}, 120_000);

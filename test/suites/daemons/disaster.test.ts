import { execFile, execFileSync, spawn, spawnSync } from "node:child_process";
import {
  chmodSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { CLAIMS } from "../../../src/host/mariadb/ledger.js";
import { makeCertificate, pemOf } from "../../helpers/certificates.js";
import { newFtpAccount, newMailbox, password } from "../../helpers/logins.js";
import { panelgate } from "../../helpers/process.js";
import { startRemote } from "../../helpers/remote.js";
import { makeScratch, removeScratch } from "../../helpers/scratch.js";
import { ALLOW_LOOPBACK, useReceiver } from "../../helpers/webhook-receiver.js";
import { jobsOf } from "./support/daemons/cron.js";
import { dig } from "./support/daemons/dns.js";
import mariadbDaemons from "./support/daemons/mariadb.js";
import { openFtp } from "./support/ftp-client.js";
import { PATIENCE, useHost } from "./support/host.js";
import { imap, plain, smtp } from "./support/mail-clients.js";
import { mariadbOf } from "./support/mariadb-clients.js";
import { asReleased } from "./support/released-backup.js";
import { newSite, visit } from "./support/sites.js";

const host = useHost({
  backEnds: ["web", "dns", "mail", "cron", "ftp", "mariadb"],
  embedded: true,
  settings: { ...ALLOW_LOOPBACK, mailLocalDomains: "*" },
});
const mariadb = mariadbOf(host);
const receiver = useReceiver();
const LONG = 400_000;
const SUCCESS = { code: 0, stderr: "" };
const failure = (words) => ({ code: 1, stderr: expect.stringContaining(words) });
const PROVISIONED =
  "domains certificates dns_zones dns_records cron_jobs ftp_accounts databases mysql_users email_accounts";

/** Like WordPress, it offers its installer when it finds no tables. */
const blogOf = ({ username, database_name }) => `<?php
  $socket = preg_replace('#/srv/panelgate/.*#', '/run/mysqld/mysqld.sock', __DIR__);
  $db = new mysqli('localhost', '${username}', '${password}', '${database_name}', 0, $socket);
  $db->set_charset('utf8mb4');
  if ($db->query('show tables')->num_rows === 0) exit('Install me');
  file_put_contents('visits', '.', FILE_APPEND) or exit('Not writable');
  echo $db->query('select shout(title) from titles')->fetch_column();`;
const PAGE = { status: 200, body: "Grüße 🌍!" };

const TABLES = `
  create table posts (id int primary key auto_increment, title text, picture longblob) charset utf8mb4;
  create table counts (posts int) engine MyISAM; insert into counts values (0);
  create trigger counting after insert on posts for each row update counts set posts = posts + 1;
  create function shout(words text charset utf8mb4) returns text charset utf8mb4 deterministic return concat(words, '!');
  create view titles as select title from posts;
  create event nightly on schedule every 1 day do delete from posts where id < 0;
  insert into posts values (null, 'Grüße 🌍', repeat(x'00', 9000000))`;

let safe;
let remote;
const old = {};

async function session({ email }) {
  const client = await imap(host);
  onTestFinished(() => void client.close());
  expect(await client.say(`AUTHENTICATE PLAIN ${plain(email, password)}`)).toMatch(/^a OK/m);
  return client;
}

async function deliver({ email }, text) {
  const client = await smtp(host);
  expect(await client.send("someone@elsewhere.test", email, text).finally(client.close)).toMatch(/^250/);
}

/** All that a mail program would notice of these folders. */
async function mailIn(mailbox, ...folders) {
  const client = await session(mailbox);
  const seen = [await client.say('LSUB "" *')];
  for (const folder of folders) {
    seen.push((await client.say(`EXAMINE ${folder}`)).match(/UID(VALIDITY|NEXT) \d+/g).join());
    seen.push(await client.say("UID FETCH 1:* (FLAGS INTERNALDATE BODY.PEEK[])"));
  }
  return seen.join("\n").replace(/^a OK.*| ?\\Recent/gm, "");
}

const queued = () =>
  readdirSync(host.path("/var/spool/postfix/deferred"), { recursive: true }).filter(
    (name) => name.length > 1,
  );
const zone = async () =>
  (await dig(host, old.site.name, "SOA", old.site.name, "TXT", "+short")).stdout.split("\n").sort();
const notActive = () =>
  host.sql(
    `${PROVISIONED.split(" ")
      .map(
        (table) =>
          `select '${table}' as kind, id, provisioning, provisioning_error as error from ${table} where provisioning <> 'active'`,
      )
      .join(" union all ")} order by 1`,
  );

/** Loses the machine, and restores on the next. Returns every page that the site gave meanwhile and since. */
async function afterDisaster(restore) {
  const pages = new Set();
  let isWatching = true;
  let watching;
  onTestFinished(() => {
    isWatching = false;
  });
  await host.replace(async () => {
    await Object.assign(host.daemons, mariadbDaemons(host)).mariadb.start();
    await restore();
    expect(existsSync(host.path("/var/lib/panelgate-agent/nginx"))).toBe(false);
    watching = (async () => {
      while (isWatching) {
        pages.add((await old.site.get()).body);
        await new Promise((resolve) => setTimeout(resolve, 100));
      }
    })();
  });
  // As the manual says, since setup has written its options.
  await host.daemons.mariadb.stop();
  await host.daemons.mariadb.start();
  return async () => {
    isWatching = false;
    await watching;
    return [...pages].join();
  };
}

// Once, but not in beforeAll, where expect.poll does not work.
beforeEach(async () => {
  if (safe) return;
  [safe, remote] = [makeScratch(), await startRemote()];
  const site = await newSite(host, {}, { force_https: false });
  const { domain, owner } = site;
  const database = await mariadb.database(domain);
  await mariadb.sql(database, TABLES);
  await site.put("index.php", blogOf(database));
  const certificate = await makeCertificate({ names: [site.name] });
  await host.root.post(`/v1/ssl/domains/${domain.id}/upload`, pemOf(certificate));
  await host.root.create(`/v1/dns/zones/${domain.id}/records`, {
    type: "TXT",
    name: "@",
    content: "still here",
  });
  const job = { domain_id: domain.id, task_name: "job", command: "php cron.php", minute: "5", hour: "4" };
  await host.root.create("/v1/cron-jobs", job);
  Object.assign(old, {
    site,
    database,
    certificate,
    reader: await mariadb.user(database, { role: "read" }),
    neighbour: await newSite(host, { "index.php": "<?php echo 6 * 7;" }),
    login: await host.root.create(
      "/v1/ftp-accounts",
      newFtpAccount({ user_id: owner.id, home_directory: domain.document_root }),
    ),
    mailbox: await host.root.create("/v1/email-accounts", newMailbox(domain)),
    waiting: await host.root.create("/v1/email-accounts", newMailbox(domain)),
  });
  await expect.poll(notActive, PATIENCE).toEqual([]);
}, LONG);

afterAll(async () => {
  await remote?.stop();
  removeScratch(safe);
});

const runArguments = (keep) => [
  ...["backup-installation", "--keep", keep, join(safe, "nightly")],
  ...["--backup-remote", remote.settings.backupRemote, "--rclone-config", remote.settings.rcloneConfig],
];
const scheduled = (keep) => host.panelgate(...runArguments(keep));

test(
  "scheduled runs keep so many here and on the remote, and one that fails says why, is heard, and prunes nothing",
  async () => {
    const hook = await receiver.subscribe(host.root, ["installation_backup.*"]);
    onTestFinished(() => host.root.delete(hook.path));
    const heard = async (count) => {
      await expect.poll(() => hook.received.length, PATIENCE).toBe(count);
      return hook.received.at(-1).event;
    };
    const failed = (words) => ({
      type: "installation_backup.failed",
      data: { error: expect.stringContaining(words) },
    });
    const kept = () => [readdirSync(join(safe, "nightly")).sort(), remote.namesIn("installation").sort()];

    expect(await scheduled("0")).toMatchObject({ code: 2 });
    expect(await scheduled("1")).toMatchObject(SUCCESS);
    const { type, data } = await heard(1);
    const first = data.filename;
    expect([type, data.size_bytes]).toEqual([
      "installation_backup.completed",
      statSync(join(safe, "nightly", first)).size,
    ]);
    expect(kept()).toEqual([[first], [first]]);

    await host.daemons.mariadb.stop();
    expect(await scheduled("1")).toMatchObject(failure("MariaDB is not running"));
    expect(await heard(2)).toMatchObject(failed("MariaDB is not running"));
    expect(kept()).toEqual([[first], [first]]);
    await host.daemons.mariadb.start();

    remote.fault = "corrupt";
    expect(await scheduled("1")).toMatchObject(failure("the copy differs"));
    const unsent = await heard(3);
    expect(unsent).toMatchObject(failed("the copy differs"));
    expect(kept()).toEqual([[first, unsent.data.filename], [first]]);
    await remote.mend();

    // One tenant's damaged table must not cost the others their backup.
    await expect.poll(notActive, PATIENCE).toEqual([]);
    const damaged = await mariadb.database(old.neighbour.domain);
    await mariadb.sql(damaged, "create table t (n int) engine MyISAM");
    await mariadb.asRoot("flush tables");
    rmSync(host.path("/var/lib/mysql", damaged.database_name, "t.MYD"));
    expect(await scheduled("1")).toMatchObject(failure(`${damaged.database_name} cannot be dumped`));
    const { filename: incomplete } = (await heard(4)).data;
    expect(kept()).toEqual([
      [first, unsent.data.filename, incomplete],
      [first, incomplete],
    ]);
    expect(
      await host.panelgate("restore-installation", "--check", join(safe, "nightly", incomplete)),
    ).toMatchObject(failure(damaged.database_name));
    await host.root.delete(
      `/v1/domains/${damaged.domain_id}/databases?database_name=${damaged.database_name}`,
    );
    await expect.poll(() => mariadb.asRoot("show databases"), PATIENCE).not.toContain(damaged.database_name);

    // As systemd stops one that hangs.
    Object.assign(remote, { fault: "hang", requests: [] });
    const hung = panelgate([...runArguments("1"), "--host-root", host.folder]);
    await expect.poll(() => remote.requests.join(), PATIENCE).toContain("PUT");
    hung.child.kill("SIGTERM");
    expect(await hung.ended).toMatchObject(failure("was stopped"));
    expect(await heard(5)).toMatchObject(failed("was stopped"));
    await remote.mend();

    chmodSync(remote.settings.rcloneConfig, 0o666);
    expect(await scheduled("1")).toMatchObject(failure("Others than root can change"));
    chmodSync(remote.settings.rcloneConfig, 0o600);

    writeFileSync(join(safe, "nightly", `${first}.0123abcd.partial`), "left by a run that was killed");
    expect(await scheduled("1")).toMatchObject(SUCCESS);
    const { filename: latest } = (await heard(7)).data;
    expect(kept()).toEqual([[latest], [latest]]);
  },
  LONG,
);

test(
  "after the machine is lost, the remote's copy brings everything back as it was served",
  async () => {
    const { site, neighbour, database, mailbox } = old;
    for (const text of ["expunged", "answered", "filed", "unread"]) {
      await deliver(mailbox, text);
      await expect.poll(() => mailIn(mailbox, "INBOX"), PATIENCE).toContain(text);
    }
    const client = await session(mailbox);
    for (const command of [
      "CREATE Work/Gr&APw-n",
      "SUBSCRIBE Work/Gr&APw-n",
      "SELECT INBOX",
      "UID STORE 1 +FLAGS (\\Deleted)",
      "UID STORE 2:3 +FLAGS (\\Seen \\Answered $Important)",
      "UID MOVE 3 Work/Gr&APw-n",
      "EXPUNGE",
    ])
      expect(await client.say(command)).toMatch(/^a OK/m);
    await host.daemons.dovecot.stop();
    await deliver(old.waiting, "accepted, and not yet delivered");
    await expect.poll(queued, PATIENCE).toHaveLength(1);
    await host.daemons.dovecot.start();
    expect(await (await openFtp(host, old.login)).transfer("STOR upload.txt", "by FTP")).toBe("");
    expect(await site.get("/?before")).toMatchObject(PAGE);
    await expect.poll(notActive, PATIENCE).toEqual([]);

    const observe = async () => ({
      mail: await mailIn(mailbox, "INBOX", "Work/Gr&APw-n"),
      zone: await zone(),
      crontab: jobsOf(host, old.site.owner),
      tables: await mariadb.sql(old.reader, "select id, title, md5(picture), posts from posts, counts"),
      events: await mariadb.sql(database, "select event_name from information_schema.events"),
    });
    const before = await observe();
    for (const fact of ["UID 4", "$Important", "filed", "still here", "php cron.php", "nightly"])
      expect(JSON.stringify(before)).toContain(fact);
    const uids = () =>
      [host.serverUser, host.userOf(site.owner), host.userOf(neighbour.owner)].map(({ uid }) => uid);
    const oldUids = uids();
    expect(await scheduled("1")).toMatchObject(SUCCESS);
    rmSync(join(safe, "nightly"), { recursive: true });

    const pagesSeen = await afterDisaster(async () => {
      const rclone = (...args) =>
        promisify(execFile)("rclone", ["--config", remote.settings.rcloneConfig, ...args]);
      const name = (await rclone("lsf", "offsite:panelgate/installation")).stdout.trim();
      await rclone("copy", `offsite:panelgate/installation/${name}`, safe);
      const restore = (...flags) => host.panelgate("restore-installation", join(safe, name), ...flags);
      rmSync(host.settings.dataDir, { recursive: true });

      await mariadb.asRoot(`create database ${database.database_name}`);
      expect(await restore()).toMatchObject(failure(`a database named ${database.database_name}`));
      await mariadb.asRoot(`drop database ${database.database_name}`);
      host.write("/srv/panelgate-mail/other/Maildir/new/1", "somebody's mail");
      expect(await restore()).toMatchObject(failure("panelgate-mail has files"));
      rmSync(host.path("/srv/panelgate-mail"), { recursive: true });
      symlinkSync("/bin/sleep", host.path("master"));
      const postfix = spawn(host.path("master"), ["300"]);
      host.write("/var/spool/postfix/pid/master.pid", String(postfix.pid));
      expect(await restore().finally(() => postfix.kill())).toMatchObject(failure("Postfix is running"));
      rmSync(host.path("/var/spool/postfix/pid"), { recursive: true });
      expect(existsSync(host.settings.dataDir)).toBe(false);

      // MariaDB refuses the dump, and the operator does without the mail.
      await mariadb.asRoot("set global read_only = on");
      const { code, stderr } = await restore("--without", "mail");
      await mariadb.asRoot("set global read_only = off");
      expect([code, stderr.match(/^Not restored/gm)?.length], stderr).toEqual([1, 3]);
      expect(stderr).toContain(
        `All else is restored. The database ${database.database_name} cannot be imported`,
      );
      expect(await mariadb.asRoot("show databases")).not.toContain(database.database_name);

      // What a restore that was cut short leaves in MariaDB.
      await mariadb.asRoot(
        `insert into ${CLAIMS} values (uuid(), ?, uuid(), 'installation', 'new');
        create database ${database.database_name}; create table ${database.database_name}.half (n int)`,
        [database.database_name],
      );
      for (const folder of ["var/lib/panelgate", "var/lib/panelgate-agent", "srv", "var/log/panelgate"])
        rmSync(host.path(folder), { recursive: true });
      expect(await restore()).toMatchObject(SUCCESS);
    });

    await expect.poll(notActive, PATIENCE).toEqual([]);
    expect(uids().filter((uid) => oldUids.includes(uid))).toEqual([]);
    expect(await site.get()).toMatchObject(PAGE);
    expect(await pagesSeen()).not.toContain("Install me");
    expect(await neighbour.get()).toMatchObject({ body: "42" });
    writeFileSync(join(safe, "ca.pem"), old.certificate.certificate);
    expect(await visit(host, `https://${site.name}/`, "--cacert", join(safe, "ca.pem"))).toMatchObject(PAGE);
    expect(await observe()).toEqual(before);

    expect(await mariadb.outcome(old.reader, "delete from posts")).toBe("ER_TABLEACCESS_DENIED_ERROR");
    await mariadb.sql(database, "insert into posts (title) values ('later')");
    expect(await mariadb.sql(database, "select max(id), max(posts) from posts, counts")).toEqual([2, 2]);
    const ftp = await openFtp(host, old.login);
    expect([await ftp.transfer("RETR upload.txt"), await ftp.transfer("STOR upload.txt", "again")]).toEqual([
      "by FTP",
      "",
    ]);
    expect(statSync(host.path("/home", site.owner.username)).uid).toBe(host.userOf(site.owner).uid);

    execFileSync("postqueue", ["-c", host.path("/etc/panelgate/postfix"), "-f"]);
    await expect
      .poll(() => mailIn(old.waiting, "INBOX"), PATIENCE)
      .toContain("accepted, and not yet delivered");
    await deliver(mailbox, "afterwards");
    await expect.poll(() => mailIn(mailbox, "INBOX"), PATIENCE).toMatch(/UID 5 [^*]+afterwards/);
    const log = host.path("/var/log/panelgate", `${site.name}.log`);
    expect([readFileSync(log, "utf8"), statSync(log).gid]).toEqual([
      expect.stringContaining("/?before"),
      host.serverUser.gid,
    ]);
    const { code, stdout } = await host.panelgate("doctor");
    expect(code, stdout).toBe(0);
  },
  LONG,
);

test(
  "a backup in the released format restores, and what it lacks is reported, marked, and not served as empty",
  async () => {
    const { site, database, mailbox } = old;
    const file = join(safe, "released.tar.gz");
    const present = join(safe, "present.tar.gz");
    expect(await host.panelgate("backup-installation", present)).toMatchObject(SUCCESS);
    await asReleased(present, file, readFileSync(host.path("/var/lib/panelgate-agent/nginx/sites.conf")));
    const pagesSeen = await afterDisaster(async () => {
      const { code, stderr } = await host.panelgate("restore-installation", file);
      expect([code, stderr.match(/^Not restored.*/gm)?.sort()], stderr).toEqual([
        0,
        [
          `Not restored: the messages of ${mailbox.email}.`,
          `Not restored: the messages of ${old.waiting.email}.`,
          `Not restored: the tables of the database ${database.database_name}.`,
        ].sort(),
      ]);
    });

    const marked = (kind, words) => ({
      kind,
      id: expect.any(String),
      provisioning: "failed",
      error: expect.stringMatching(`^A restore could not bring back its ${words}[^.]*$`),
    });
    await expect
      .poll(notActive, PATIENCE)
      .toEqual([
        marked("databases", "tables"),
        marked("domains", `database ${database.database_name}`),
        marked("email_accounts", "messages"),
        marked("email_accounts", "messages"),
      ]);
    expect(await old.neighbour.get()).toMatchObject({ body: "42" });
    expect(await site.get()).toMatchObject({ status: 500 });
    expect(await pagesSeen()).not.toContain("Install me");

    expect((await host.root.post("/v1/backups/accept-losses", { domain_id: site.domain.id })).status).toBe(
      200,
    );
    await expect.poll(notActive, PATIENCE).toEqual([]);
    expect(await site.get()).toMatchObject({ body: "Install me" });
  },
  LONG,
);

test("systemd accepts the timer and its service", () => {
  const units = ["timer", "service"].map((kind) =>
    join(import.meta.dirname, `../../../systemd/panelgate-backup.${kind}`),
  );
  const { status, stderr } = spawnSync("systemd-analyze", ["verify", ...units], { encoding: "utf8" });
  expect([status, stderr.split("\n").filter((line) => line.includes("panelgate"))]).toEqual([0, []]);
});

// The daemons read the embedded PostgreSQL, and must not notice that the server restarts or is upgraded.
import { randomUUID } from "node:crypto";
import { chownSync, existsSync, readdirSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { pino } from "pino";
import { beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { openDatabase } from "../../../src/core/db/database.js";
import { findPostmaster, launch } from "../../../src/core/db/embedded/cluster.js";
import { urlOf } from "../../../src/core/db/embedded/embedded-postgres.js";
import { migrate } from "../../../src/core/db/migrate.js";
import { MIGRATIONS } from "../../../src/core/db/migrations/index.js";
import { publishViews } from "../../../src/host/back-end/views.js";
import { loadBackEnds } from "../../../src/host/back-ends.js";
import { servedSerial } from "../../../src/host/dns/probe.js";
import { mailPlaces } from "../../../src/host/mail/places.js";
import { query } from "../../helpers/database.js";
import { keepDoing } from "../../helpers/faults.js";
import { newMailbox } from "../../helpers/logins.js";
import { reservePort } from "../../helpers/ports.js";
import { startRedis } from "../../helpers/redis.js";
import { PATIENCE, useHost } from "./support/host.js";
import { smtp } from "./support/mail-clients.js";
import { startSystemd } from "./support/systemd.js";

const host = useHost({
  backEnds: ["dns", "mail"],
  embedded: true,
  async settings() {
    // Setup would otherwise give the database its usual port, which another run may have.
    host.write("/var/lib/panelgate/postgres/port", `${await reservePort()}`);
    for (const path of [folder(), join(folder(), "port")])
      chownSync(path, host.serverUser.uid, host.serverUser.gid);
    return { mailLocalDomains: "shop.test" };
  },
});
const folder = () => join(host.settings.dataDir, "postgres");
const pidOfDatabase = async () => (await findPostmaster(folder()))?.pid;
const databaseUrl = async () => urlOf(folder(), (await findPostmaster(folder())).port);
const sql = async (text) => query(await databaseUrl(), text);
let mailbox;

beforeAll(async () => {
  const site = await host.root.domain({ name: "shop.test", user_id: (await host.root.account()).id });
  mailbox = await host.root.create("/v1/email-accounts", newMailbox(site));
  const pending = () =>
    sql("select provisioning from email_accounts union select provisioning from dns_zones");
  await vi.waitFor(async () => expect(await pending()).toEqual([{ provisioning: "active" }]), PATIENCE);
});

/** Asks for names that no cache holds, and sends mail, for as long as `work` takes. None of it may fail. */
async function unnoticed(work) {
  const inbox = join(mailPlaces(host.layout).store, mailbox.id, "Maildir/new");
  const delivered = () => (existsSync(inbox) ? readdirSync(inbox).length : 0);
  const [pid, before, failures] = [await pidOfDatabase(), delivered(), []];
  let [answers, sent] = [0, 0];
  async function ask() {
    await servedSerial(host.layout, `${randomUUID()}.shop.test`).then(
      () => answers++,
      ({ message }) => failures.push(message),
    );
  }
  async function send() {
    const session = await smtp(host);
    const reply = await session.send("someone@elsewhere.test", mailbox.email, "Hello").finally(session.close);
    if (reply.startsWith("250")) sent++;
    else failures.push(reply);
  }
  const stops = [keepDoing(ask, 10), keepDoing(ask, 10), keepDoing(send, 200)];
  await expect.poll(() => sent + failures.length, PATIENCE).toBeGreaterThan(0);
  await work();
  await Promise.all(stops.map((stop) => stop()));
  expect(failures).toEqual([]);
  expect(answers).toBeGreaterThan(sent);
  // Postfix would put off a delivery that failed for minutes.
  await expect.poll(delivered, PATIENCE).toBe(before + sent);
  expect(await pidOfDatabase()).toBe(pid);
}

test("no DNS answer or delivery fails while the server restarts, with workers or without", async () => {
  const { url: redisUrl } = await startRedis();
  await unnoticed(async () => {
    await host.restart({ workers: 2, redisUrl });
    await host.restart({ workers: 1, redisUrl: "" });
  });
}, 120_000);

test("nor while a new release changes the tables and views that they read, behind a long reader", async () => {
  const db = openDatabase(await databaseUrl(), pino({ level: "silent" }));
  const tables = ["dns_records", "email_accounts", "domains", "dns_zones"];
  MIGRATIONS["9999-next"] = tables.map((table) => `alter table ${table} add next int;`).join("");
  onTestFinished(() => delete MIGRATIONS["9999-next"] && db.destroy());
  await unnoticed(async () => {
    await host.server.stop();
    // Longer than a resolver waits.
    const reading = sql("select pg_sleep(5), count(*) from dns_zones");
    const sleepers = () => sql("select from pg_stat_activity where wait_event = 'PgSleep'");
    await expect.poll(sleepers, PATIENCE).toHaveLength(1);
    await Promise.all([migrate(db), reading]);
    expect(
      await sql("delete from panelgate_migrations where name = '9999-next' returning name"),
    ).toHaveLength(1);

    const views = () =>
      sql("select 'panelgate_dns.records'::regclass::oid as a, 'panelgate_mail.logins'::regclass::oid as b");
    // Many times, to meet a reader at every step.
    const installation = { db, databaseUrl: await databaseUrl() };
    for (const backEnd of await loadBackEnds(["dns", "mail"]))
      for (let release = 0; release < 20; release++) {
        const changed = { ...backEnd, views: { ...backEnd.views, added: `select ${release} as release` } };
        await publishViews(installation, host.layout, changed);
      }
    const [old] = await views();
    await host.server.start();
    expect(await views()).toEqual([
      { a: expect.toSatisfy((a) => a !== old.a), b: expect.toSatisfy((b) => b !== old.b) },
    ]);
  });
}, 120_000);

test("under systemd it has a unit of its own, which a restart or a kill of the server leaves alone", async () => {
  const { systemctl, install, output } = await startSystemd(host);
  await host.server.stop();
  expect(await host.panelgate("stop-database")).toMatchObject({ code: 0 });

  // With the server's unit alone it cannot last, so it is stopped cleanly.
  await install("panelgate.service");
  await systemctl("start", "panelgate");
  expect(output()).toContain("install panelgate-database.service");
  await install("panelgate-database.service");
  await systemctl("restart", "panelgate");
  expect(readFileSync(join(folder(), "postgres.log"), "utf8")).not.toContain("not properly shut down");

  const mainOf = async (unit) => Number(await systemctl("show", "--value", "--property=MainPID", unit));
  const isOwnUnits = async () => (await mainOf("panelgate-database")) === (await pidOfDatabase());
  expect(await isOwnUnits()).toBe(true);
  // It has lost the database twice in a minute, and would shun it.
  await host.daemons.postfix.stop();
  await host.daemons.postfix.start();
  await unnoticed(async () => {
    await systemctl("restart", "panelgate");
    const killed = await mainOf("panelgate");
    await systemctl("kill", "--signal=SIGKILL", "panelgate");
    await expect.poll(async () => [0, killed].includes(await mainOf("panelgate")), PATIENCE).toBe(false);
    await systemctl("start", "panelgate");
  });

  // The unit brings it back, and not the server, in whose unit it would not last.
  const first = await pidOfDatabase();
  process.kill(first, "SIGQUIT");
  await expect.poll(async () => (await pidOfDatabase()) !== first && isOwnUnits(), PATIENCE).toBe(true);
  await systemctl("restart", "panelgate-database");
  expect(await isOwnUnits()).toBe(true);
  await expect.poll(async () => (await host.root.get("/v1/domains")).status, PATIENCE).toBe(200);
  expect((await host.panelgate("stop-database")).stderr).toContain("systemctl stop panelgate-database");
  await systemctl("stop", "panelgate", "panelgate-database");
  expect(await pidOfDatabase()).toBeUndefined();

  const { settings } = host;
  host.configure({ databaseUrl: "postgres://127.0.0.1:1/unused" });
  await systemctl("start", "panelgate-database");
  expect(await systemctl("show", "--value", "--property=ActiveState", "panelgate-database")).toBe("inactive");
  host.settings = settings;
  host.configure({});
  expect(output()).not.toContain('"level":"error"');
}, 180_000);

test("stop-database stops it for good, and its next start takes up the release's programs", async () => {
  const { port } = await findPostmaster(folder());
  expect((await host.panelgate("stop-database")).stderr).toContain("A server is using the database");
  await host.server.stop();
  expect(await host.panelgate("stop-database")).toMatchObject({ code: 0 });
  expect(await pidOfDatabase()).toBeUndefined();

  const runtimes = () => readdirSync(folder()).filter((name) => name.startsWith("runtime-"));
  const [current] = runtimes();
  renameSync(join(folder(), current), join(folder(), "runtime-earlier"));
  const { uid, gid } = host.serverUser;
  await launch({ folder: folder(), bin: join(folder(), "runtime-earlier/bin"), user: { uid, gid } }, port);
  await host.server.start();
  expect(host.server.output).toContain("another version of the embedded PostgreSQL");
  expect(runtimes()).toEqual(["runtime-earlier"]);

  await host.server.stop();
  await host.panelgate("stop-database");
  await host.server.start();
  expect(runtimes()).toEqual([current]);
  expect((await host.root.get("/v1/domains")).body.total).toBe(1);
}, 120_000);

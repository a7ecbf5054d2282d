import { spawnSync } from "node:child_process";
import { chownSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { useCloudflare } from "../../../helpers/cloudflare-stand-in.js";
import { PASSWORD as password } from "../../../helpers/console.js";
import { reservePort } from "../../../helpers/ports.js";
import { ALLOW_LOOPBACK, useReceiver } from "../../../helpers/webhook-receiver.js";
import { jobsOf } from "../../daemons/support/daemons/cron.js";
import { dig } from "../../daemons/support/daemons/dns.js";
import { PHP } from "../../daemons/support/daemons/web.js";
import { openFtp } from "../../daemons/support/ftp-client.js";
import { useHost } from "../../daemons/support/host.js";
import { useDaemon } from "../../daemons/support/login-daemon.js";
import { imap, plain, smtp } from "../../daemons/support/mail-clients.js";
import { mariadbOf } from "../../daemons/support/mariadb-clients.js";
import { usePebble } from "../../daemons/support/pebble.js";
import { visit } from "../../daemons/support/sites.js";
import { becomes, done, fill, finish, PAGE } from "./fill.js";

/** A host with its embedded PostgreSQL, Redis, and all that it calls outside. `product` installs its build. */
export function useWholeHost({ product, backEnds, settings = () => ({}) }) {
  const [pebble, cloudflare, receiver] = [usePebble(), useCloudflare(), useReceiver()];
  const redis = useDaemon(({ port, folder }) => [
    "redis-server",
    ...["--bind", "127.0.0.1", "--port", `${port}`, "--dir", folder, "--save", ""],
  ]);
  const host = useHost({
    product,
    backEnds,
    embedded: true,
    async settings({ ports }) {
      // Setup would otherwise give the database its usual port, which another run may have.
      host.write("/var/lib/panelgate/postgres/port", `${await reservePort()}`);
      for (const path of ["postgres", "postgres/port"])
        chownSync(join(host.settings.dataDir, path), host.serverUser.uid, host.serverUser.gid);
      // Pebble asks nginx, which passes the challenge to the responder on a port of its own.
      const acmePort = ports.http;
      ports.http = pebble.httpPort;
      return {
        ...pebble.flags,
        ...ALLOW_LOOPBACK,
        acmePort,
        hostPorts: Object.entries(ports)
          .map((entry) => entry.join("="))
          .join(),
        cloudflareUrl: cloudflare.url,
        redisUrl: `redis://127.0.0.1:${redis.port}`,
        mailLocalDomains: "shop.test",
        accessLogInterval: 1,
        ...(await settings()),
      };
    },
  });
  return Object.assign(host, { pebble, cloudflare, receiver });
}

/** Waits until the daemons have every row of the site. */
export async function settled({ root }, { domain: { id } }) {
  const lists = ["domains", "cron-jobs", "email-accounts", "ftp-accounts", "mysql-users", `dns/zones/${id}`];
  const ofDomain = ["subdomains", "redirects", "email-forwarders", "databases"].map(
    (name) => `domains/${id}/${name}`,
  );
  for (const path of [...lists, ...ofDomain, `ssl/domains/${id}`]) {
    const rows = async () => [await done(root.get(`/v1/${path}`))].flat();
    await becomes(
      async () => (await rows()).filter(({ provisioning }) => /pending|failed/.test(provisioning)),
      [],
    );
  }
}

const sendMail = async (host, to, text) => {
  const session = await smtp(host);
  expect(await session.send("someone@elsewhere.test", to, text).finally(session.close)).toMatch(/^250/);
};

async function inbox(host) {
  const session = await imap(host);
  await session.say(`AUTHENTICATE PLAIN ${plain("ana@shop.test", password)}`);
  await session.say("SELECT INBOX");
  return session.say("UID FETCH 1:* BODY[]").finally(session.close);
}

/** `fill`, and what the site's people then do: a visit, a message, and a table in its database. */
export async function fillHost(host) {
  const made = await fill(host.target, host.root, { ...host, php: PHP });
  await settled(host, made);
  await mariadbOf(host).sql(
    made.database,
    "create table orders (item text); insert into orders values ('tea')",
  );
  await sendMail(host, "ana@shop.test", "The first message");
  await becomes(() => inbox(host), expect.stringContaining("The first message"));
  await finish(host.root, made);
  await settled(host, made);
  await visit(host, "https://shop.test/logo.bin", "--insecure");
  await becomes(
    async () => (await done(host.root.get(`/v1/bandwidth/domains/${made.domain.id}`))).bytes_used >= 70_000,
    true,
  );
  return made;
}

/** By back end: that its daemon serves what `fillHost` made. */
export const SERVES = {
  async web(host, made) {
    writeFileSync(host.path("roots.pem"), (await host.pebble.root()) + made.uploaded.certificate);
    const get = (url) => visit(host, url, "--cacert", host.path("roots.pem"));
    await becomes(() => get("https://shop.test/"), { status: 200, body: "Olá 96M" });
    expect(await get("https://shop.test/old")).toMatchObject({ location: "https://example.com/new" });
    expect((await get("https://other.test/")).error).toBeUndefined();
  },
  async dns(host) {
    expect((await dig(host, "note.shop.test", "TXT")).answer).toEqual(['note.shop.test. 600 TXT "kept"']);
  },
  async mail(host) {
    await sendMail(host, "sales@shop.test", "A forwarded message");
    await becomes(() => inbox(host), expect.stringMatching(/The first message.*A forwarded message/s));
  },
  async cron(host, { account }) {
    // Earlier releases used the user's own crontab.
    const own = () =>
      spawnSync("crontab", ["-u", host.userOf(account).name, "-l"], { encoding: "utf8" }).stdout;
    await becomes(
      () => jobsOf(host, account).join("\n") + own(),
      expect.stringMatching(/^5 4 \* \* \* .*echo kept/m),
    );
  },
  async ftp(host, { ftp, page }) {
    const session = await openFtp(host, ftp);
    expect(await session.transfer(`RETR ${page.slice(ftp.home_directory.length)}`)).toBe(PAGE);
  },
  async mariadb(host) {
    const reader = { username: "reader", database_name: "shop" };
    expect(await mariadbOf(host).sql(reader, "select item from orders")).toEqual(["tea"]);
  },
};

/** Spoils the site's page and its database, and restores its backup. */
export async function spoilAndRestore(host, made) {
  await done(
    host.root.put("/v1/files/content", { user_id: made.account.id, path: made.page, content: "spoilt" }),
  );
  await mariadbOf(host).sql(made.database, "drop table orders");
  const restored = await done(
    host.root.post(`/v1/backups/${made.backup.filename}/restore`, { wait_seconds: 50 }),
  );
  expect(restored.restore_status).toBe("completed");
  await settled(host, made);
  await SERVES.web(host, made);
  await SERVES.mariadb(host);
}

// A release with no back end fills a data folder and backs it up. Today's build takes over each of the two.
import { appendFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Webhook } from "standardwebhooks";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { logLine } from "../../helpers/access-log.js";
import { apiFor, refused } from "../../helpers/api.js";
import { makeOddFiles, PATIENTLY, RESTORED, restore, snapshot } from "../../helpers/backups.js";
import { useCloudflare } from "../../helpers/cloudflare-stand-in.js";
import { PASSWORD, tokenIn, totp, visitor } from "../../helpers/console.js";
import { createDatabase } from "../../helpers/database.js";
import { importFor, keyOf } from "../../helpers/moves.js";
import { reservePort } from "../../helpers/ports.js";
import { makeScratch, removeScratch } from "../../helpers/scratch.js";
import { useReceiver } from "../../helpers/webhook-receiver.js";
import { newNonce } from "../../helpers/wire.js";
import { usePebble } from "../daemons/support/pebble.js";
import { asFlags, asVariables, releases, today } from "./support/builds.js";
import { becomes, certify, done, fill, finish } from "./support/fill.js";
import { losses, read, targetsOf } from "./support/reads.js";
import { emptyTables } from "./support/tables.js";

/** hosted.test.ts fills these. */
const ONLY_HOSTED = ["hosted_tables", "ftp_owners", "email_usage", "mail_routes", "cluster", "nodes"];

const [pebble, cloudflare, receiver] = [usePebble(), useCloudflare(), useReceiver()];

describe.each(releases)("from $name", (release) => {
  let scratch, settings, made, old;
  const at = (...parts) => join(scratch, ...parts);
  const homeIn = (dataDir) => join(dataDir, "homes/live", made.account.id);
  const traffic = async (root) =>
    (await done(root.get(`/v1/bandwidth/domains/${made.domain.id}`))).bytes_used;

  async function stock({ root }) {
    const folder = join(homeIn(at("data")), "shop.test");
    makeOddFiles({
      folder,
      write(path, content) {
        mkdirSync(dirname(join(folder, path)), { recursive: true });
        writeFileSync(join(folder, path), content);
      },
    });
    await finish(root, made);
    appendFileSync(at("logs/shop.test.log"), logLine(1234));
    await becomes(() => traffic(root), 1234);
    // It looks for expiring keys once a minute.
    await becomes(
      async () => (await made.webhook.history())[0],
      { event: "key.expiring", status: "delivered" },
      120_000,
    );
    const link = await release.command(["password-link", "--data-dir", at("data")]);
    const targets = await targetsOf(root, made);
    return {
      link: link.trim(),
      targets,
      answers: await read(root, targets),
      home: snapshot(homeIn(at("data"))),
      site: snapshot(folder),
    };
  }

  /** A delivery that the release begins and never ends. */
  async function leaveWork({ root }) {
    const hook = await receiver.subscribe(root, ["plan.created"]);
    hook.answer = () => {};
    await root.plan();
    await becomes(() => hook.received.length, 1);
    return hook;
  }

  beforeAll(async () => {
    scratch = makeScratch();
    mkdirSync(at("logs"));
    settings = {
      ...pebble.flags,
      host: "127.0.0.1",
      port: await reservePort(),
      publicUrl: "https://panel.test",
      trustedProxies: "192.0.2.0/24",
      nameServers: "ns1.host.test,ns2.host.test",
      publicAddresses: "192.0.2.10",
      acmeEmail: "ops@example.com",
      webhookAllowedNetworks: "127.0.0.1",
      webhookTimeout: 60,
      cloudflareUrl: cloudflare.url,
      accessLogDir: at("logs"),
      accessLogInterval: 1,
      maxAccounts: 40,
      maxDomains: 41,
    };
    const server = release.server(at("data"), [], asVariables(settings));
    try {
      await server.start();
      made = await fill(server, server.root, { receiver, cloudflare });
      old = { ...(await stock(server)), ca: server.ca, root: server.root, unsent: await leaveWork(server) };
      await release.command(["backup-installation", at("backup.tar.gz"), "--data-dir", at("data")]);
      old.empty = await emptyTables(at("data"));
    } finally {
      await server.stop();
    }
  }, 300_000);
  afterAll(() => removeScratch(scratch));

  test("the release has stored a row in every table", () => {
    expect(old.empty.filter((name) => !ONLY_HOSTED.includes(name))).toEqual([]);
  });

  describe.each([
    { what: "its data folder, with the settings as variables", name: "data" },
    { what: "its backup, with the settings as flags", name: "restored" },
    { what: "its backup, in an outside PostgreSQL", name: "outside" },
  ])("$what", ({ name }) => {
    let server, root, place, found;
    const as = (key) => apiFor(server, key);

    beforeAll(async () => {
      place = asFlags({
        dataDir: at(name),
        ...(name === "outside" && { databaseUrl: await createDatabase() }),
      });
      if (name !== "data") await today.command(["restore-installation", at("backup.tar.gz"), ...place]);
      made.zone.settings.security_level = "under_attack";
      old.unsent.answer = (response) => response.end();
      server =
        name === "data"
          ? today.server(at(name), place, asVariables(settings))
          : today.server(at(name), [...place, ...asFlags(settings)]);
      await server.start();
      root = as(old.root);
      // Before any test changes something.
      found = { answers: await read(root, old.targets), home: snapshot(homeIn(at(name))) };
    }, 180_000);
    afterEach(() => expect(server.errors()).toEqual([]));
    afterAll(() => server?.stop());

    test("every route reads as it did, and the files and the server's certificate are the same", () => {
      expect(losses(old.answers, found.answers)).toEqual([]);
      // An installation's backup keeps times to within a microsecond.
      for (const [path, [mode, time, content]] of Object.entries(old.home))
        expect(found.home[path], path).toEqual([mode, expect.toBeOneOf([time - 1, time, time + 1]), content]);
      expect(server.ca).toBe(old.ca);
    });

    test("old keys sign within their terms, and the revoked one does not", async () => {
      for (const key of Object.values(made.keys))
        await done(as(key).get("/v1/domains", { nonce: newNonce() }));
      const names = async (key) => (await done(as(key).get("/v1/domains"))).map(({ domain }) => domain);
      expect(await names(made.keys.test)).toEqual(["trial.test"]);
      expect((await as(made.keys.tenant).get("/v1/accounts")).status).toBe(403);
      expect((await as(made.keys.strict).get("/v1/me")).status).toBe(401);
      expect(await as(made.revoked).get("/v1/me")).toMatchObject(refused(403, "KEY_REVOKED"));
    });

    test("old keys know which key made them", async () => {
      const { id, created_by_key_id } = await done(root.get("/v1/me"));
      expect(created_by_key_id).toBeNull();
      for (const filter of ["created_by_key_id", "descendant_of"]) {
        const listed = await done(root.get(`/v1/api-keys?${filter}=${id}`));
        expect(
          listed.map((key) => key.id),
          filter,
        ).toContain(made.revoked.id);
      }
    });

    test("a repeated write gets the release's reply", async () => {
      const { body, headers, reply } = made.once;
      expect(losses(reply, await done(root.post("/v1/plans", body, { headers })))).toEqual([]);
    });

    test("the sign-in, the password, the authenticator, a recovery code and a link still work", async () => {
      const { cookie, secret, recoveryCodes } = made.signIn;
      expect(await Object.assign(visitor(server), { cookie }).must("GetSession")).toMatchObject({
        username: "ana",
      });
      // The next step's code, since the present one may have been spent on enrolling.
      for (const code of [totp(secret, Date.now() + 30_000), recoveryCodes[0]]) {
        const person = visitor(server);
        await person.must("SignIn", { username: "ana", password: PASSWORD });
        expect((await person.must("GetSession")).codeRequired).toBe(true);
        await person.must("EnterCode", { code });
      }
      await visitor(server).must("SetPassword", { token: tokenIn(old.link), password: "a new password" });
    });

    test("webhooks are signed with their old secrets, and the delivery that was cut off is made", async () => {
      const { id } = await root.domain();
      const delivery = () => made.webhook.received.find(({ event }) => event.data.id === id);
      await expect.poll(delivery, PATIENTLY).toBeDefined();
      const { body, headers } = delivery();
      expect(new Webhook(made.webhook.row.secret).verify(body, headers).data.id).toBe(id);
      await expect.poll(() => old.unsent.history(root), PATIENTLY).toMatchObject([{ status: "delivered" }]);
    });

    test("the Cloudflare token opens, and the level from before the attack comes back", async () => {
      await done(root.post(`/v1/cloudflare/zones/${made.zone.id}/under-attack`, { enabled: false }));
      expect(made.zone.settings.security_level).toBe("high");
    });

    test("the certificate is renewed", async () => {
      expect((await certify(root, made.domain, "renew")).fingerprint).not.toBe(made.certificate.fingerprint);
    });

    test("the trash gives its file back", async () => {
      const user_id = made.account.id;
      await done(root.post(`/v1/files/trash/${made.trashed.id}/restore`, { user_id }));
      expect(readFileSync(join(homeIn(at(name)), "trashed.txt"), "utf8")).toBe("thrown away");
    });

    test("the site backup brings back the records and files that were deleted", async () => {
      const { id } = made.domain;
      const ofSite = old.targets.filter((target) =>
        /\/(redirects|subdomains|records|cron-jobs|email-forwarders)\?/.test(target),
      );
      for (const target of ofSite) {
        const kind = /([\w-]+)\?/.exec(target)[1].replace("records", "dns/records");
        await done(root.delete(`/v1/${kind}/${old.answers[target].at(-1).id}`));
      }
      await done(root.patch(`/v1/domains/${id}/php`, { memory_limit: 64 }));
      const folder = join(homeIn(at(name)), "shop.test");
      rmSync(folder, { recursive: true });

      expect(await restore(root, made.backup)).toMatchObject(RESTORED);
      expect(snapshot(folder)).toEqual(old.site);
      const again = await read(root, ofSite);
      for (const target of ofSite) {
        // A zone's serial rises with each change.
        const rows = old.answers[target].filter(({ type }) => type !== "SOA");
        expect(losses(rows, again[target], target)).toEqual([]);
      }
      expect((await done(root.get(`/v1/domains/${id}/php`))).memory_limit).toBe("96M");
    });

    test("the site backup can be downloaded, and imported for another account with its secrets", async () => {
      const { bytes } = await root.get(`/v1/backups/${made.backup.filename}/download`);
      const archive = { bytes, archive_key: await keyOf(root, made.backup) };
      await done(root.delete(`/v1/domains/${made.domain.id}`));
      const { id } = await root.account();
      await done(importFor(root, { id }, archive, { domain_names: ["shop.test"] }));
      expect(snapshot(join(at(name), "homes/live", id, "shop.test"))).toEqual(old.site);
      const users = await done(root.get(`/v1/mysql-users?user_id=${id}`));
      expect(users.map(({ username }) => username)).toEqual(["shop", "reader"]);
    });

    test("every sealed value opens, as a rotation of the master key needs", async () => {
      await today.command(["rotate-master-key", ...place]);
      await done(as(made.keys.inGrace).get("/v1/me"));
    });
  });
});

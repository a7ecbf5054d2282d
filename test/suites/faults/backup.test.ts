import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { dirname, join } from "node:path";
import { buffer } from "node:stream/consumers";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { apiFor, unique } from "../../helpers/api.js";
import { backUp, makeOddFiles, makeSite, RESTORED, restore, snapshot } from "../../helpers/backups.js";
import { createDatabase, dump, query } from "../../helpers/database.js";
import { keepDoing, PATIENTLY } from "../../helpers/faults.js";
import { credentialsIn, panelgate, scratchDataDir, serve } from "../../helpers/process.js";

const SUCCESS = { code: 0, stderr: "" };
const refusal = (cause) => ({
  code: 1,
  stderr: expect.stringMatching(new RegExp(`^panelgate: .*${cause}.*\n$`)),
});
const run = (dataDir, args, env) => panelgate([...args, "--data-dir", dataDir], env).ended;

test("an installation that is backed up under load comes back whole, and its site backups outlast a rotation", async () => {
  const [dataDir, newDir] = [scratchDataDir(), scratchDataDir()];
  const file = join(dirname(dataDir), "whole.tar.gz");
  const server = await serve(dataDir);
  const tenant = await server.root.tenant();
  const site = await makeSite(tenant, dataDir);
  makeOddFiles(site);
  site.write("large", randomBytes(9 * 1024 * 1024));
  await tenant.create("/v1/databases", {
    domain_id: site.id,
    name: "shop",
    username: "shop",
    password: "correct horse",
  });
  const siteBackup = await backUp(tenant, site);
  expect(await run(dataDir, ["rotate-master-key"])).toMatchObject(SUCCESS);

  const made = [];
  const stopLoad = keepDoing(async () => made.push((await server.root.domain()).id));
  await expect.poll(() => made.length, PATIENTLY).toBeGreaterThan(3);
  const madeBefore = [...made];
  expect(await run(dataDir, ["backup-installation", file])).toMatchObject(SUCCESS);
  await stopLoad();
  expect(fs.statSync(file).mode & 0o777).toBe(0o600);
  expect(`${execFileSync("tar", ["-xzOf", file, "data/master.key"], { stdio: "pipe" })}`).toBe(
    fs.readFileSync(join(dataDir, "master.key"), "utf8"),
  );
  expect(await run(dataDir, ["backup-installation", file])).toMatchObject(refusal("exists"));
  expect(await run(dataDir, ["backup-installation", join(dataDir, "x")])).toMatchObject(
    refusal("being backed up"),
  );
  expect(await run(dataDir, ["restore-installation", file])).toMatchObject(refusal("not empty"));
  await server.stop();

  expect(await run(newDir, ["restore-installation", file])).toMatchObject(SUCCESS);
  const moved = (path) => path.replace(dataDir, newDir);
  // Times pass through a double, which can cost them a microsecond.
  const expected = Object.entries(snapshot(site.folder)).map(([path, [mode, time, content]]) => [
    path,
    [mode, expect.closeTo(time, -1), content],
  ]);
  expect(Object.entries(snapshot(moved(site.folder)))).toEqual(expected);
  expect(credentialsIn(newDir).PANELGATE_CA_FILE).toBe(join(newDir, "tls.crt"));

  const again = await serve(newDir);
  expect([again.ca, again.root.apiKey]).toEqual([server.ca, server.root.apiKey]);
  const domains = (await again.root.get("/v1/domains")).data.map(({ id }) => id);
  expect(domains).toEqual(expect.arrayContaining(madeBefore));
  expect((await again.root.get("/v1/domains?limit=1")).body.total).toBe(domains.length);
  // One moment: no domain without its audit row, and no audit row without its domain.
  expect((await again.root.get("/v1/audit-log?action=domain.created")).body.total).toBe(domains.length);
  await again.root.domain();

  const api = apiFor(again, { apiKey: tenant.apiKey, apiSecret: tenant.apiSecret });
  expect((await api.get(`/v1/api-keys/${tenant.id}/logs?status=201`)).data.length).toBeGreaterThan(1);
  const [database] = (await api.get("/v1/databases")).data;
  expect((await api.delete(`/v1/databases/${database.id}`)).status).toBe(200);
  fs.rmSync(moved(join(site.folder, "large")));
  expect(await restore(api, siteBackup)).toMatchObject(RESTORED);
  expect(fs.existsSync(moved(join(site.folder, "large")))).toBe(true);
  expect((await api.get("/v1/mysql-users")).body.total).toBe(1);
  expect(await again.stop()).toMatchObject(SUCCESS);
}, 180_000);

test("an outside database is streamed and restored row for row by its mere owner, and bad backups change nothing", async () => {
  const [dataDir, newDir, url] = [scratchDataDir(), scratchDataDir(), await createDatabase()];
  const key = { PANELGATE_MASTER_KEY: randomBytes(32).toString("base64") };
  const server = await serve(dataDir, ["--database-url", url], key);
  await server.root.domain();
  await server.root.plan({ description: "Tabs, \\N and \\. stay text: 日本語" });
  await server.stop();
  // More than one part of the archive.
  await query(
    url,
    "insert into write_nonces select gen_random_uuid(), repeat('n', 900), now() from generate_series(1, 6000)",
  );

  const backup = panelgate(["backup-installation", "-", "--data-dir", dataDir, "--database-url", url], key);
  const bytes = await buffer(backup.child.stdout);
  expect(await backup.ended).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("master key is not in"),
  });
  const plain = gunzipSync(bytes).toString("latin1");
  expect(plain).not.toContain(key.PANELGATE_MASTER_KEY);

  const [owner, target] = [unique("owner"), new URL(await createDatabase())];
  await query(
    url,
    `create role ${owner} login password 'secret'; alter database ${target.pathname.slice(1)} owner to ${owner}`,
  );
  const newUrl = Object.assign(target, { username: owner, password: "secret" }).href;
  function restoreFrom(content, { env = key, into = newUrl, flags = [] } = {}) {
    const file = join(dirname(dataDir), "backup.tar.gz");
    fs.writeFileSync(file, content);
    return run(newDir, ["restore-installation", file, "--database-url", into, ...flags], env);
  }
  const altered = gzipSync(Buffer.from(plain.replace("stay text", "stay test"), "latin1"));
  expect(await restoreFrom(altered)).toMatchObject(refusal("checksum is wrong"));
  expect(await restoreFrom(bytes.subarray(0, -200))).toMatchObject(refusal("is damaged"));
  expect(await restoreFrom("some text")).toMatchObject(refusal("is damaged"));
  expect(await restoreFrom(bytes, { env: {} })).toMatchObject(refusal("PANELGATE_MASTER_KEY must hold"));
  expect(await restoreFrom(bytes, { into: url })).toMatchObject(refusal("database is not empty"));
  expect(await restoreFrom(bytes, { flags: ["--check"] })).toMatchObject(SUCCESS);
  expect([fs.existsSync(newDir), await dump(newUrl)]).toEqual([false, ""]);

  expect(await restoreFrom(bytes)).toMatchObject(SUCCESS);
  const rows = async (from) => (await dump(from)).replace(/^panelgate_migrations_lock .*\n/m, "");
  expect((await rows(newUrl)) === (await rows(url))).toBe(true);
  const rules = `select pg_get_constraintdef(oid) as rule from pg_constraint
      where contype = 'f' union all select tgname || tgenabled::text from pg_trigger where not tgisinternal
    union all select sequencename || last_value from pg_sequences order by 1`;
  expect(await query(newUrl, rules)).toEqual(await query(url, rules));

  fs.writeFileSync(join(newDir, "restore-unfinished"), "");
  await expect(serve(newDir, ["--database-url", newUrl], key)).rejects.toThrow("has not finished");
  fs.rmSync(join(newDir, "restore-unfinished"));
  await (await serve(newDir, ["--database-url", newUrl], key)).root.domain();
}, 180_000);

test("the agent's homes need root, who keeps their owners and leaves the rest to the server's user", async () => {
  const [dataDir, newDir] = [scratchDataDir(), scratchDataDir()];
  const [from, to] = [dirname(dataDir), dirname(newDir)];
  await (await serve(dataDir)).stop();
  const page = "srv/panelgate/account/home/index.html";
  for (const path of [join(dataDir, "homes/moved"), join(from, page)]) {
    fs.mkdirSync(dirname(path), { recursive: true });
    fs.writeFileSync(path, "text");
  }
  const file = join(from, "whole.tar.gz");
  const backUpAll = () => run(dataDir, ["backup-installation", file, "--host-root", from]);
  if (process.getuid() !== 0) return expect(await backUpAll()).toMatchObject(refusal("as root"));

  const { uid, gid } = fs.statSync(join(dataDir, "postgres/data"));
  execFileSync("chown", ["-hR", `${uid}:${gid}`, dataDir]);
  fs.chmodSync(dataDir, 0o700);
  fs.chownSync(join(from, page), 70_001, 70_002);
  expect(await run(dataDir, ["rotate-master-key"])).toMatchObject(refusal("as the server's user"));
  expect(await backUpAll()).toMatchObject(SUCCESS);
  expect(await run(newDir, ["restore-installation", file, "--host-root", to])).toMatchObject(SUCCESS);
  expect(fs.statSync(join(to, page))).toMatchObject({ uid: 70_001, gid: 70_002, size: 4 });
  expect(`${execFileSync("find", [dataDir, newDir, "!", "-uid", `${uid}`])}`).toBe("");
  expect([dataDir, newDir].map((folder) => fs.statSync(folder).mode & 0o777)).toEqual([0o700, 0o700]);
}, 180_000);

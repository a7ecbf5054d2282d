import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { refused } from "../../helpers/api.js";
import {
  AFTER_SWAP,
  archiveOf,
  backUp,
  ended,
  holdAt,
  makeOddFiles,
  makeSite,
  RESTORED,
  restore,
  snapshot,
  stagesIn,
} from "../../helpers/backups.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const siteOf = (api, fields) => makeSite(api, server.dataDir, fields);

test("a restore brings back identical files, and removes newer ones", async () => {
  const user = await server.root.tenant();
  const [site, neighbour] = [await siteOf(user), await siteOf(user)];
  makeOddFiles(site);
  const before = snapshot(site.folder);
  const backup = await backUp(user);

  site.write("public_html/index.html", "second");
  site.write("public_html/planted.php", "<?php");
  fs.rmSync(join(site.folder, "odd"), { recursive: true });
  neighbour.write("public_html/index.html", "second");
  expect(await restore(user, backup, { domain_names: [site.domain] })).toMatchObject(RESTORED);
  expect(snapshot(site.folder)).toEqual(before);
  expect([neighbour.read(), stagesIn(site)]).toEqual(["second", []]);

  fs.chmodSync(join(site.folder, "read-only"), 0o755);
  fs.rmSync(site.home, { recursive: true });
  expect(await restore(user, backup)).toMatchObject(RESTORED);
  expect([snapshot(site.folder), neighbour.read()]).toEqual([before, "first"]);
  fs.chmodSync(join(site.folder, "read-only"), 0o755);
});

test("a file does not get setuid or setgid back", async () => {
  const site = await siteOf(await server.root.tenant());
  const file = join(site.folder, "public_html/index.html");
  fs.chmodSync(file, 0o6755);
  await restore(server.root, await backUp(server.root, site));
  expect(fs.statSync(file).mode & 0o7777).toBe(0o755);
});

test("document roots elsewhere in the home are kept, also shared ones and those behind a link", async () => {
  const user = await server.root.tenant();
  const [site, guest] = [await siteOf(user), await siteOf(user)];
  site.write("../releases/5/index.php", "five");
  fs.symlinkSync("releases/5", join(site.home, "current"));
  await user.patch(`/v1/domains/${site.id}`, { document_root: "current" });
  await user.patch(`/v1/domains/${guest.id}`, { document_root: `${site.domain}/public_html` });
  const backup = await backUp(user);
  fs.rmSync(join(site.home, "current"));
  fs.rmSync(join(site.home, "releases"), { recursive: true });
  site.write("public_html/index.html", "second");
  expect(await restore(user, backup)).toMatchObject(RESTORED);
  expect([site.read("../current/index.php"), site.read()]).toEqual(["five", "first"]);
});

test("a site that is served from the home itself leaves other domains' folders alone", async () => {
  const user = await server.root.tenant();
  const [site, neighbour] = [await siteOf(user), await siteOf(user)];
  await user.patch(`/v1/domains/${site.id}`, { document_root: `/home/${user.owner.username}` });
  site.write("../index.html", "first");
  const notUtf8 = Buffer.from(`${site.home}/caf\xe9`, "latin1");
  fs.writeFileSync(notUtf8, "Latin-1");
  const backup = await backUp(user, site);
  fs.rmSync(notUtf8);
  site.write("../index.html", "second");
  neighbour.write("public_html/index.html", "second");
  expect(await restore(user, backup)).toMatchObject(RESTORED);
  expect([site.read("../index.html"), neighbour.read()]).toEqual(["first", "second"]);
  expect(fs.readFileSync(notUtf8, "utf8")).toBe("Latin-1");
});

test("no link leads a backup or a restore out of the home", async () => {
  const user = await server.root.tenant();
  const [site, other] = [await siteOf(user), await siteOf(await server.root.tenant())];
  other.write("public_html/index.html", "another tenant's");
  await user.patch(`/v1/domains/${site.id}`, { document_root: "www/public_html" });
  const backup = await backUp(user);
  fs.rmSync(join(site.home, "www"), { recursive: true });
  fs.symlinkSync(other.folder, join(site.home, "www"));
  const before = snapshot(other.folder);
  expect(await restore(user, backup)).toMatchObject(refused(403, "NOT_PERMITTED"));
  expect(snapshot(other.folder)).toEqual(before);
  expect((await backUp(user)).bytes_done).toBe("first".length);
});

test.each([
  ["a changed byte", (path, bytes) => fs.writeFileSync(path, bytes.with(-1200, bytes.at(-1200) ^ 1))],
  ["its end cut off", (path, bytes) => fs.truncateSync(path, bytes.length - 1200)],
  ["nothing in it", (path) => fs.truncateSync(path)],
  ["no file", (path) => fs.rmSync(path)],
])("an archive with %s changes no account", async (_, damage) => {
  const sites = [await siteOf(await server.root.tenant()), await siteOf(await server.root.tenant())];
  const backup = await backUp(server.root, ...sites);
  for (const site of sites) site.write("public_html/index.html", "second");
  const path = archiveOf(server.dataDir, backup);
  damage(path, fs.readFileSync(path));
  expect(await restore(server.root, backup)).toMatchObject(refused(409, "CONFLICT"));
  expect(await ended(server.root, backup, "restore_status")).toMatchObject({
    restore_status: "failed",
    restore_reason: "CONFLICT",
    restore_error: expect.stringMatching(/^The archive is (damaged|no longer)/),
    restored_domain_names: [],
  });
  expect(sites.map((site) => site.read())).toEqual(["second", "second"]);
});

test("the quota applies to the home as it will be", async () => {
  const user = await server.root.tenant({ plan_id: (await server.root.plan({ disk_quota_mb: 1 })).id });
  const site = await siteOf(user);
  site.write("big.bin", randomBytes(700_000));
  const backup = await backUp(user);
  expect(await restore(user, backup)).toMatchObject(RESTORED);
  fs.renameSync(join(site.folder, "big.bin"), join(site.home, "big.bin"));
  const before = snapshot(site.folder);
  expect(await restore(user, backup)).toMatchObject(refused(403, "PLAN_LIMIT_REACHED"));
  expect([snapshot(site.folder), stagesIn(site)]).toEqual([before, []]);
});

test("a restore whose records fail to commit puts the files back", async () => {
  const user = await server.root.tenant();
  const [site, removed] = [await siteOf(user), await siteOf(user)];
  const backup = await backUp(user);
  site.write("public_html/index.html", "second");
  fs.rmSync(removed.folder, { recursive: true });
  const before = snapshot(site.folder);

  const hold = await holdAt(server.databaseUrl, AFTER_SWAP);
  expect((await restore(user, backup, { wait_seconds: 0 })).data.restore_status).toBe("running");
  await hold.reached();
  expect([site.read(), removed.read()]).toEqual(["first", "first"]);
  expect(await restore(user, backup)).toMatchObject(refused(409, "CONFLICT"));
  expect(await user.delete(`/v1/backups/${backup.filename}`)).toMatchObject(refused(409, "CONFLICT"));
  await server.sql(
    "select pg_terminate_backend(pid) from pg_stat_activity where datname = current_database() and wait_event = 'advisory'",
  );
  expect(await ended(user, backup, "restore_status")).toMatchObject({ restore_reason: "UNAVAILABLE" });
  expect([snapshot(site.folder), fs.existsSync(removed.folder), stagesIn(site)]).toEqual([before, false, []]);
});

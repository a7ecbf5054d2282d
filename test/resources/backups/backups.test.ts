import { createHash, randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { gunzipSync } from "node:zlib";
import { list } from "tar";
import { expect, test } from "vitest";
import { invalid, refused } from "../../helpers/api.js";
import {
  AFTER_FIRST_PART,
  archiveOf,
  backUp,
  ended,
  holdAt,
  makeSite,
  PATIENTLY,
  RESTORED,
  restore,
} from "../../helpers/backups.js";
import { dump } from "../../helpers/database.js";
import { useServer } from "../../helpers/server.js";

const server = useServer({ flags: { maxBackups: "3" } });
const siteOf = (api, fields) => makeSite(api, server.dataDir, fields);
const filesOf = (backup) =>
  readdirSync(dirname(archiveOf(server.dataDir, backup))).filter((name) => name.startsWith(backup.filename));

/** An archive's files, as a tar reader that is not ours sees them. */
function contents(backup) {
  const files = {};
  const onReadEntry = (entry) => {
    if (entry.type !== "File") return;
    files[entry.path] = Buffer.alloc(0);
    entry.on("data", (chunk) => (files[entry.path] = Buffer.concat([files[entry.path], chunk])));
  };
  list({ sync: true, strict: true, onReadEntry }).end(
    gunzipSync(readFileSync(archiveOf(server.dataDir, backup))),
  );
  return files;
}

test("a backup's life", async () => {
  const user = await server.root.tenant();
  const site = await siteOf(user);
  const started = await user.create("/v1/backups", { backup_name: "before the ../upgrade" });
  expect(started).toMatchObject({
    status: "running",
    progress_percent: 0,
    restore_status: null,
    finished_at: null,
  });
  const backup = await ended(user, started);
  const { size, mode } = statSync(archiveOf(server.dataDir, backup));
  expect(backup).toMatchObject({
    backup_id: started.id,
    user_id: user.owner.id,
    filename: expect.stringMatching(/^backup-\d{8}-\d{6}-\w{12}\.tar\.gz$/),
    backup_name: "before the ../upgrade",
    backup_type: "full",
    domain_id: site.id,
    domain_names: [site.domain],
    status: "completed",
    size_bytes: size,
    size_mb: 0.01,
    bytes_done: 5,
    bytes_total: 5,
    progress_percent: 100,
  });
  expect(mode & 0o777).toBe(0o600);
  expect((await user.get(`/v1/backups?domain_id=${site.id}`)).data).toEqual([backup]);
  expect((await user.get(`/v1/backups/${backup.id}`)).data).toEqual(backup);

  expect(await restore(user, backup, { domain_names: ["other.example"] })).toMatchObject(
    invalid("domain_names"),
  );
  expect((await restore(user, backup, { domain_names: [site.domain.toUpperCase()] })).data).toMatchObject({
    restored_domain_names: [site.domain],
    restore_progress_percent: 100,
  });
  expect((await user.delete(`/v1/backups/${backup.filename}`)).status).toBe(200);
  expect(filesOf(backup)).toEqual([]);
  expect((await user.get(`/v1/backups/${backup.filename}`)).status).toBe(404);
  const events = await server.sql("select action from audit_events where resource_id = $1 order by seq", [
    backup.id,
  ]);
  expect(events.map(({ action }) => action).join(" ")).toBe(
    "backup.created backup.completed backup.restore_started backup.restored backup.deleted",
  );
});

test("the archive has a manifest, the records, the files and their checksums", async () => {
  const site = await siteOf(await server.root.tenant());
  site.write("big.bin", randomBytes(200_000));
  const backup = await backUp(server.root, site);
  const { [`${site.domain}/SHA256SUMS`]: sums, ...files } = contents(backup);
  const lines = Object.entries(files).map(
    ([path, bytes]) =>
      `${createHash("sha256").update(bytes).digest("hex")}  ${path.slice(site.domain.length + 1)}\n`,
  );
  expect([lines.length, sums.toString()]).toEqual([4, lines.join("")]);
  expect(JSON.parse(files[`${site.domain}/manifest.json`])).toMatchObject({
    format: "panelgate-backup",
    version: 2,
    paths: [site.domain],
  });
  expect(JSON.parse(files[`${site.domain}/records.json`]).domain.id).toBe(site.id);
  expect(`${files[`${site.domain}/files/${site.domain}/public_html/index.html`]}`).toBe("first");
});

test("a backup is visible only to those who see all that it holds", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  const [ana, bo, stranger] = [await reseller.tenant(), await reseller.tenant(), await server.root.tenant()];
  const sites = [await siteOf(ana), await siteOf(bo), await siteOf(stranger)];
  const [own, shared, wide] = [
    await backUp(server.root, sites[0]),
    await backUp(server.root, sites[0], sites[1]),
    await backUp(server.root, ...sites),
  ];
  const tester = await server.root.key({ environment: "test" });
  const seenBy = async (api) => (await api.get("/v1/backups")).data.map(({ id }) => id);
  expect(await Promise.all([ana, bo, reseller, stranger, tester].map(seenBy))).toEqual([
    [own.id],
    [],
    [own.id, shared.id],
    [],
    [],
  ]);
  for (const [api, backup] of [
    [ana, shared],
    [reseller, wide],
    [tester, own],
  ]) {
    const path = `/v1/backups/${backup.filename}`;
    const replies = [await api.get(path), await restore(api, backup), await api.delete(path)];
    expect(replies.map(({ status }) => status)).toEqual([404, 404, 404]);
  }
  expect((await ana.post("/v1/backups", { domain_ids: [sites[0].id, sites[1].id] })).status).toBe(404);
});

test("a plan without backup_enabled is refused by name, and left out of a backup of all", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  expect(await reseller.post("/v1/backups", {})).toMatchObject(refused(409, "CONFLICT"));
  const barred = await reseller.tenant({ plan_id: (await reseller.plan({ backup_enabled: false })).id });
  const [unwanted, wanted] = [await siteOf(barred), await siteOf(reseller)];
  for (const [api, body] of [
    [barred, {}],
    [reseller, { domain_ids: [wanted.id, unwanted.id] }],
  ])
    expect(await api.post("/v1/backups", body)).toMatchObject(refused(403, "PLAN_LIMIT_REACHED"));
  expect((await backUp(reseller)).domain_names).toEqual([wanted.domain]);
});

test("the limit on backups holds under 20 concurrent creates", async () => {
  const user = await server.root.tenant();
  await siteOf(user);
  const replies = await Promise.all(Array.from({ length: 20 }, () => user.post("/v1/backups", {})));
  expect(replies.filter(({ reason }) => reason === "PLAN_LIMIT_REACHED")).toHaveLength(17);
  for (const { data } of replies.filter(({ status }) => status === 201))
    expect((await ended(user, data)).status).toBe("completed");
});

test("a site that cannot be read fails its own backup, and is skipped in one of all", async () => {
  const user = await server.root.tenant();
  const [bad, good] = [await siteOf(user, { name: "a-deep.example" }), await siteOf(user)];
  bad.write("a.bin", randomBytes(300_000));
  mkdirSync(join(bad.folder, "d/".repeat(130)), { recursive: true });
  const failed = await ended(user, await user.create("/v1/backups", { domain_ids: [bad.id] }));
  const cause = expect.stringMatching(/^a-deep\.example: .* levels deep/);
  expect([failed.status, failed.error, filesOf(failed)]).toEqual(["failed", cause, []]);
  expect(await restore(user, failed)).toMatchObject(refused(409, "CONFLICT"));

  const backup = await backUp(user);
  expect(backup).toMatchObject({ domain_names: [good.domain], skipped: [cause] });
  expect(Object.keys(contents(backup)).filter((path) => !path.startsWith(good.domain))).toEqual([]);
  expect(await restore(user, backup)).toMatchObject(RESTORED);
});

test("deleting an account erases it from every archive, and the rest can still be restored", async () => {
  const users = [await server.root.tenant(), await server.root.tenant(), await server.root.tenant()];
  // In the order of their parts, so that the one in the middle goes.
  users.sort((a, b) => (a.owner.id < b.owner.id ? -1 : 1));
  const [first, leaving, last] = await Promise.all(users.map((user) => siteOf(user)));
  leaving.write("big.bin", randomBytes(300_000));
  const tester = await users[1].key({ environment: "test" });
  const tested = await backUp(tester, await makeSite(tester, server.dataDir, {}, "test"));
  const [own, shared] = [await backUp(users[1]), await backUp(server.root, first, leaving, last)];

  expect((await server.root.delete(`/v1/accounts/${leaving.user_id}`)).status).toBe(200);
  expect([filesOf(own), existsSync(archiveOf(server.dataDir, tested, "test"))]).toEqual([[], false]);
  await expect.poll(() => server.sql("select from jobs where queue = 'backup'"), PATIENTLY).toEqual([]);
  const held = new Set(Object.keys(contents(shared)).map((path) => path.split("/")[0]));
  expect([...held]).toEqual([first.domain, last.domain]);
  const rows = (await dump(server.databaseUrl)).split("\n").filter((line) => line.startsWith("backup"));
  expect(rows.join()).not.toMatch(new RegExp(`${leaving.domain}|${leaving.user_id}`));

  for (const site of [first, last]) site.write("public_html/index.html", "second");
  expect(await restore(server.root, shared)).toMatchObject(RESTORED);
  expect([first.read(), last.read()]).toEqual(["first", "first"]);
  await Promise.all([first, last].map(({ user_id }) => server.root.delete(`/v1/accounts/${user_id}`)));
  expect(filesOf(shared)).toEqual([]);
});

test("an account that is deleted while its backup runs is erased too", async () => {
  const sites = [await siteOf(await server.root.tenant()), await siteOf(await server.root.tenant())];
  const [staying, leaving] = sites.sort((a, b) => (a.user_id < b.user_id ? -1 : 1));
  const hold = await holdAt(server.databaseUrl, AFTER_FIRST_PART);
  const backup = await server.root.create("/v1/backups", { domain_ids: sites.map(({ id }) => id) });
  await hold.reached();
  await server.root.delete(`/v1/accounts/${leaving.user_id}`);
  await hold.release();
  expect(await ended(server.root, backup)).toMatchObject({
    status: "completed",
    domain_names: [staying.domain],
  });
  expect(Object.keys(contents(backup)).join()).not.toContain(leaving.domain);
});

test("deleting a running backup cancels it and leaves no file", async () => {
  const user = await server.root.tenant();
  await siteOf(user);
  const hold = await holdAt(server.databaseUrl, AFTER_FIRST_PART);
  const backup = await user.create("/v1/backups", {});
  await hold.reached();
  expect((await user.get(`/v1/backups/${backup.filename}`)).data).toMatchObject({
    status: "running",
    bytes_total: 5,
  });
  const deleting = user.delete(`/v1/backups/${backup.filename}`);
  await hold.release();
  expect((await deleting).status).toBe(200);
  await expect.poll(() => server.sql("select from jobs where queue = 'backup'"), PATIENTLY).toEqual([]);
  expect(filesOf(backup)).toEqual([]);
});

test("a backup that a stop cut short is finished after the next start", async () => {
  const user = await server.root.tenant();
  const names = [(await siteOf(user)).domain, (await siteOf(user)).domain].sort();
  const hold = await holdAt(server.databaseUrl, AFTER_FIRST_PART);
  const backup = await user.create("/v1/backups", {});
  await hold.reached();
  await Promise.all([server.stop(), hold.release()]);
  await server.start();
  expect(await ended(user, backup)).toMatchObject({ status: "completed", domain_names: names });
  expect(await restore(user, backup)).toMatchObject(RESTORED);
});

import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { afterAll, afterEach, beforeAll, expect, test, vi } from "vitest";
import { DAY, HOUR } from "../../../src/support/time.js";
import { refused } from "../../helpers/api.js";
import { archiveOf, backUp, makeSite, PATIENTLY, RESTORED, restore } from "../../helpers/backups.js";
import { dump } from "../../helpers/database.js";
import { REMOTE_PASSWORD, startRemote } from "../../helpers/remote.js";
import { useServer } from "../../helpers/server.js";

let far;
beforeAll(async () => {
  far = await startRemote();
});
afterEach(() => far.mend());
afterAll(() => far.stop());
const server = useServer({ flags: () => far.settings });

const siteOf = (api, fields) => makeSite(api, server.dataDir, fields);
const localOf = (backup) => archiveOf(server.dataDir, backup);
const copyOf = ({ filename }) => far.pathOf(`sites/${filename}`);
const rowOf = async ({ id }) => (await server.root.get(`/v1/backups/${id}`)).data;
const textIn = (path) => gunzipSync(readFileSync(path)).toString("latin1");
const eventsOf = async ({ id }) =>
  (await server.root.get(`/v1/audit-log?resource_id=${id}`)).data.map(({ action }) => action).reverse();

const until = (backup, copy_status, copy_error = "") =>
  expect
    .poll(() => rowOf(backup), PATIENTLY)
    .toMatchObject({ copy_status, copy_error: expect.stringMatching(copy_error || /^$/) });

/** Waits until each job has ended or been put off. */
async function settled() {
  const due = "select from jobs where queue like 'backup%' and run_at <= $1";
  await expect.poll(() => server.sql(due, [new Date(server.now())]), PATIENTLY).toEqual([]);
}

async function retry() {
  await settled();
  server.advance(HOUR);
  await settled();
}

async function copied(api, ...sites) {
  const backup = await backUp(api, ...sites);
  await until(backup, "completed");
  return backup;
}

function flipByte(path, at) {
  const bytes = readFileSync(path);
  bytes[(at + bytes.length) % bytes.length] ^= 1;
  writeFileSync(path, bytes);
}

test("a backup is copied, restored and downloaded from its copy when gone or damaged, and deleted with it", async () => {
  const user = await server.root.tenant();
  const site = await siteOf(user);
  const backup = await copied(user, site);
  const bytes = readFileSync(localOf(backup));
  expect(readFileSync(copyOf(backup))).toEqual(bytes);
  expect(await eventsOf(backup)).toEqual(["backup.created", "backup.completed", "backup.copied"]);
  const features = (await user.get("/v1/license/features")).data.filter(({ enabled }) => enabled);
  expect(features).toMatchObject([{ name: "backup_copies", setting: "--backup-remote" }]);

  for (const lose of [rmSync, (path) => flipByte(path, 50)]) {
    site.write("public_html/index.html", "defaced");
    lose(localOf(backup));
    expect(await restore(user, backup)).toMatchObject(RESTORED);
    expect([site.read(), readFileSync(localOf(backup))]).toEqual(["first", bytes]);
  }

  rmSync(localOf(backup));
  expect((await user.get(`/v1/backups/${backup.id}/download`)).bytes).toEqual(bytes);

  far.goDown();
  expect((await user.delete(`/v1/backups/${backup.id}`)).status).toBe(200);
  await settled();
  await far.mend();
  expect(existsSync(copyOf(backup))).toBe(true);
  await retry();
  expect(existsSync(copyOf(backup))).toBe(false);
});

test("a copy that is damaged, gone or out of reach restores nothing", async () => {
  const site = await siteOf(server.root);
  const backup = await copied(server.root, site);
  site.write("public_html/index.html", "newer");
  rmSync(localOf(backup));
  async function expectRefusal(status, details) {
    const reply = await restore(server.root, backup);
    expect(reply).toMatchObject({ status, body: { details: expect.stringContaining(details) } });
    expect([site.read(), existsSync(localOf(backup))]).toEqual(["newer", false]);
  }
  for (const at of [50, -1]) {
    flipByte(copyOf(backup), at);
    await expectRefusal(409, "its copy is damaged");
    flipByte(copyOf(backup), at);
  }
  rmSync(copyOf(backup));
  await expectRefusal(503, "it is not on the remote");
  far.goDown();
  await expectRefusal(503, "cannot be reached");
});

test("a failed copy says why, raises an event for each cause, shows no credentials, and is retried", async () => {
  far.goDown();
  const backup = await backUp(server.root, await siteOf(server.root));
  await until(backup, "failed", "cannot be reached");
  await retry();
  await far.mend();
  for (const [fault, cause] of Object.entries({
    refuse: "refused access",
    corrupt: "differs from the original",
  })) {
    far.fault = fault;
    await retry();
    await until(backup, "failed", cause);
  }
  await far.mend();
  flipByte(localOf(backup), 50);
  await retry();
  await until(backup, "failed", "The archive is damaged");
  expect(far.namesIn("sites").filter((name) => name.startsWith(backup.filename))).toEqual([]);

  flipByte(localOf(backup), 50);
  await retry();
  await until(backup, "completed");
  expect((await eventsOf(backup)).slice(2)).toEqual([
    ...Array(4).fill("backup.copy_failed"),
    "backup.copied",
  ]);
  const written = server.log.join() + (await dump(server.databaseUrl));
  for (const secret of [REMOTE_PASSWORD, btoa(`keeper:${REMOTE_PASSWORD}`)])
    expect(written).not.toContain(secret);
});

test("a deleted account is erased from the copy, even with no local archive, and never comes back from it", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  const sites = [];
  for (let count = 0; count < 4; count++)
    sites.push(await siteOf(reseller, { user_id: (await reseller.account()).id }));
  const [shared, own] = [await copied(reseller), await copied(reseller, sites[0])];
  const heldIn = (path) => sites.filter(({ domain }) => textIn(path).includes(domain));
  const deleteOwnerOf = async ({ user_id }) => {
    await reseller.delete(`/v1/accounts/${user_id}`);
    await settled();
  };

  await deleteOwnerOf(sites[0]);
  expect([heldIn(copyOf(shared)), existsSync(copyOf(own))]).toEqual([sites.slice(1), false]);
  rmSync(localOf(shared));
  await deleteOwnerOf(sites[1]);
  expect(heldIn(copyOf(shared))).toEqual(sites.slice(2));

  far.goDown();
  await deleteOwnerOf(sites[2]);
  await until(shared, "failed", "cannot be reached");
  await far.mend();
  rmSync(localOf(shared));
  expect(await restore(reseller, shared)).toMatchObject(RESTORED);
  expect(heldIn(localOf(shared))).toEqual(sites.slice(3));
  await retry();
  await until(shared, "completed");
  expect(heldIn(copyOf(shared))).toEqual(sites.slice(3));
});

test("retention removes copies, but not the last before a newer one has arrived", async () => {
  const user = await server.root.tenant();
  await siteOf(user);
  const schedule = await user.create("/v1/backup-schedules", {
    name: "Nightly",
    frequency: "daily",
    retention_count: 1,
  });
  const all = async () => (await user.get("/v1/backups")).data;
  async function run() {
    const before = (await all()).at(-1)?.id;
    server.advance(DAY);
    await expect.poll(async () => (await all()).at(-1)?.id, PATIENTLY).not.toBe(before);
    await settled();
    return (await all()).at(-1);
  }
  const first = await run();
  far.fault = "corrupt";
  const second = await run();
  expect(await all()).toMatchObject([{ id: first.id }, { copy_status: "failed" }]);
  await user.patch(`/v1/backup-schedules/${schedule.id}`, { enabled: false });
  await far.mend();
  await retry();
  expect(await all()).toMatchObject([{ id: second.id }]);
  expect([first, second].map(copyOf).map(existsSync)).toEqual([false, true]);
});

test("a test key never reaches the remote", async () => {
  const tester = await server.root.key({ environment: "test" });
  await retry();
  far.requests.length = 0;
  const backup = await backUp(tester, await makeSite(tester, server.dataDir, {}, "test"));
  await retry();
  rmSync(archiveOf(server.dataDir, backup, "test"));
  expect(await restore(tester, backup)).toMatchObject(refused(409, "CONFLICT"));
  expect((await tester.get(`/v1/backups/${backup.id}`)).data.copy_status).toBeNull();
  await tester.delete(`/v1/backups/${backup.id}`);
  await settled();
  expect(far.requests).toEqual([]);
});

test("what a stop cut short, or was done without the remote, reaches it later; a missing rclone stops the start", async () => {
  const site = await siteOf(server.root);
  const deleted = await copied(server.root, site);
  far.fault = "hang";
  const cutShort = await backUp(server.root, site);
  await expect
    .poll(() => far.requests, PATIENTLY)
    .toContain(`PUT /panelgate/sites/${cutShort.filename}.partial`);
  await server.stop();
  await far.mend();

  vi.stubEnv("PATH", server.dataDir);
  await expect(server.start()).rejects.toThrow("--backup-remote needs rclone");
  vi.unstubAllEnvs();
  await server.start({ backupRemote: "" });
  const earlier = await backUp(server.root, site);
  await server.root.delete(`/v1/backups/${deleted.id}`);
  await settled();
  expect([earlier.copy_status, existsSync(copyOf(deleted))]).toEqual([null, true]);

  server.advance(HOUR);
  await server.restart();
  for (const backup of [cutShort, earlier]) await until(backup, "completed");
  await settled();
  expect([deleted, cutShort, earlier].map(copyOf).map(existsSync)).toEqual([false, true, true]);
});

import { existsSync, mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test } from "vitest";
import { nextRun } from "../../src/resources/backup-schedules/rules.js";
import { DAY, HOUR, MINUTE } from "../../src/support/time.js";
import { invalid, refused } from "../helpers/api.js";
import {
  AFTER_FIRST_PART,
  AFTER_SWAP,
  archiveOf,
  backUp,
  ended,
  holdAt,
  makeSite,
  PATIENTLY,
  restore,
} from "../helpers/backups.js";
import { useServer } from "../helpers/server.js";

const server = useServer({ flags: { maxBackups: "5" } });
afterEach(() => server.sql("delete from backup_schedules"));

const PATH = "/v1/backup-schedules";
const daily = { name: "Nightly", frequency: "daily" };
const siteOf = (api, fields) => makeSite(api, server.dataDir, fields);
const idsOf = (rows) => rows.map(({ id }) => id);
const backupsOf = async (api) => (await api.get("/v1/backups")).data;
const rowOf = async (api, { id }) => (await api.get(PATH)).data.find((row) => row.id === id);
const spoil = ({ folder }) => mkdirSync(join(folder, "d/".repeat(130)), { recursive: true });
const failuresOf = async ({ id }) =>
  (await server.root.get(`/v1/audit-log?action=backup_schedule.run_failed&resource_id=${id}`)).body.total;

async function jobsDone() {
  const due = "select from jobs where queue in ('backup', 'backup-retention') and run_at <= $1";
  await expect.poll(() => server.sql(due, [new Date(server.now())]), PATIENTLY).toEqual([]);
}

/** Moves the clock past the schedule's time, and resolves to its row once it has run. */
async function begin(api, schedule, late = MINUTE) {
  const { next_run } = await rowOf(api, schedule);
  server.advance(Date.parse(next_run) - server.now() + late);
  await expect.poll(async () => (await rowOf(api, schedule)).next_run, PATIENTLY).not.toBe(next_run);
  return rowOf(api, schedule);
}

/** As `begin`, but resolves to the newest backup once all is pruned. */
async function run(api, schedule, late) {
  await begin(api, schedule, late);
  await jobsDone();
  return (await backupsOf(api)).at(-1);
}

test.each([
  ["daily", 3, "2027-03-27T02:59:59Z", "2027-03-27T03:00:00Z"],
  ["daily", 3, "2027-03-27T03:00:00Z", "2027-03-28T03:00:00Z"],
  ["weekly", 0, "2027-03-22T12:00:00Z", "2027-03-28T00:00:00Z"],
  ["weekly", 23, "2027-03-28T23:00:01Z", "2027-04-04T23:00:00Z"],
  ["monthly", 5, "2028-01-31T06:00:00Z", "2028-02-01T05:00:00Z"],
  ["monthly", 5, "2027-12-01T05:00:00Z", "2028-01-01T05:00:00Z"],
])("%s at %i, after %s, is due at %s", (frequency, hour, now, expected) => {
  expect(nextRun({ enabled: true, frequency, hour }, new Date(now))).toEqual(new Date(expected));
});

test("a schedule's life, in which missed runs are made up once and only its own backups are pruned", async () => {
  const user = await server.root.tenant();
  const site = await siteOf(user);
  const manual = await backUp(user, site);
  const namesake = await user.create(PATH, daily);
  const others = await run(user, namesake);
  await user.patch(`${PATH}/${namesake.id}`, { enabled: false });
  const schedule = await user.create(PATH, { ...daily, frequency: "Daily", hour: "0", retention_count: 2 });
  const path = `${PATH}/${schedule.id}`;
  expect(schedule).toMatchObject({ ...daily, hour: 0, domain_ids: [], enabled: true, last_run: null });

  await server.stop();
  server.advance(3 * DAY);
  await server.start();
  await expect.poll(async () => (await rowOf(user, schedule)).last_run, PATIENTLY).not.toBeNull();
  await jobsDone();
  const { next_run } = await rowOf(user, schedule);
  expect(Date.parse(next_run)).toBeGreaterThan(server.now());
  const [, , first, ...more] = await backupsOf(user);
  expect(more).toEqual([]);
  expect(first).toMatchObject({ status: "completed", schedule_name: "Nightly", schedule_id: schedule.id });
  expect(manual).toMatchObject({ schedule_name: "", schedule_id: null, copy_status: null });

  const added = await siteOf(user);
  expect((await user.patch(path, { name: "Renamed", hour: 0 })).data.next_run).toBe(next_run);
  const [second, third] = [await run(user, schedule), await run(user, schedule)];
  expect(third).toMatchObject({ schedule_name: "Renamed", domain_names: [site.domain, added.domain].sort() });
  expect(idsOf(await backupsOf(user))).toEqual(idsOf([manual, others, second, third]));
  expect(existsSync(archiveOf(server.dataDir, first))).toBe(false);

  const writer = await user.key({ scopes: ["backups:write"] });
  expect(await writer.patch(path, { retention_count: 1 })).toMatchObject(refused(403, "INSUFFICIENT_SCOPE"));
  expect(await writer.delete(path)).toMatchObject(refused(403, "INSUFFICIENT_SCOPE"));
  expect((await user.patch(path, { retention_count: 1, enabled: false })).data.next_run).toBeNull();
  await jobsDone();
  server.advance(2 * DAY);
  const { data } = await user.patch(path, { enabled: true, frequency: "monthly" });
  expect([new Date(data.next_run).getUTCDate(), Date.parse(data.next_run) > server.now()]).toEqual([1, true]);
  expect((await user.delete(path)).status).toBe(200);
  expect(idsOf(await backupsOf(user))).toEqual(idsOf([manual, others, third]));
});

test("failed runs raise events, prune no good backup, and do not pile up", async () => {
  const user = await server.root.tenant();
  const site = await siteOf(user);
  const schedule = await user.create(PATH, { ...daily, domain_ids: [site.id], retention_count: 1 });
  const good = await run(user, schedule);
  spoil(site);
  await run(user, schedule);
  const failed = await run(user, schedule);
  expect(await backupsOf(user)).toMatchObject([{ id: good.id }, { id: failed.id, status: "failed" }]);
  expect((await rowOf(user, schedule)).last_error).toContain(failed.filename);
  expect(await failuresOf(schedule)).toBe(2);

  rmSync(join(site.folder, "d"), { recursive: true });
  const next = await run(user, schedule);
  expect([await backupsOf(user), (await rowOf(user, schedule)).last_error]).toEqual([[next], ""]);
});

test("a domain that is skipped keeps its last backup", async () => {
  const user = await server.root.tenant();
  const [site] = [await siteOf(user), await siteOf(user)];
  const schedule = await user.create(PATH, { ...daily, retention_count: 1 });
  const whole = await run(user, schedule);
  spoil(site);
  await run(user, schedule);
  const partial = await run(user, schedule);
  expect(idsOf(await backupsOf(user))).toEqual(idsOf([whole, partial]));
});

test("a backup that is being restored is pruned only afterwards", async () => {
  const user = await server.root.tenant();
  const site = await siteOf(user);
  const schedule = await user.create(PATH, { ...daily, retention_count: 2 });
  const [old, recent] = [await run(user, schedule), await run(user, schedule)];
  const hold = await holdAt(server.databaseUrl, AFTER_SWAP);
  await restore(user, old, { wait_seconds: 0 });
  await hold.reached();
  await user.patch(`${PATH}/${schedule.id}`, { retention_count: 1 });
  await expect
    .poll(() => server.sql("select from jobs where queue = 'backup-retention'"), PATIENTLY)
    .toEqual([]);
  await hold.release();
  expect((await ended(user, old, "restore_status")).restored_domain_names).toEqual([site.domain]);
  server.advance(HOUR);
  await jobsDone();
  expect(idsOf(await backupsOf(user))).toEqual([recent.id]);
});

test("a run does not start beside the last one", async () => {
  const user = await server.root.tenant();
  await siteOf(user);
  const schedule = await user.create(PATH, daily);
  const hold = await holdAt(server.databaseUrl, AFTER_FIRST_PART);
  await begin(user, schedule);
  expect((await begin(user, schedule)).last_error).toContain("still running");
  await hold.release();
  await jobsDone();
  expect(await backupsOf(user)).toMatchObject([{ status: "completed" }]);
});

test("a run gets no more than its owner would", async () => {
  const { root } = server;
  const plan = await root.plan({ backup_enabled: true });
  const user = await root.tenant({ plan_id: plan.id });
  const [named, alsoNamed, unnamed] = [await siteOf(user), await siteOf(user), await siteOf(user)];
  const schedule = await root.create(PATH, {
    ...daily,
    user_id: user.owner.id,
    domain_ids: idsOf([named, alsoNamed]),
  });
  const refusal = async () => (await begin(root, schedule)).last_error;

  await root.post(`/v1/accounts/${user.owner.id}/suspend`);
  expect(await refusal()).toContain("is suspended");
  await root.post(`/v1/accounts/${user.owner.id}/unsuspend`);
  await root.patch(`/v1/plans/${plan.id}`, { backup_enabled: false });
  expect(await refusal()).toContain("backup_enabled");
  expect(await user.post(PATH, daily)).toMatchObject(refused(403, "PLAN_LIMIT_REACHED"));
  await root.patch(`/v1/plans/${plan.id}`, { backup_enabled: true });
  expect(await backupsOf(user)).toEqual([]);

  await user.delete(`/v1/domains/${alsoNamed.id}`);
  expect((await run(user, schedule)).domain_names).toEqual([named.domain]);
  const resent = await user.patch(`${PATH}/${schedule.id}`, { domain_ids: schedule.domain_ids });
  expect(resent.data.deleted_domain_ids).toEqual([alsoNamed.id]);
  for (let count = 0; count < 4; count++) await backUp(user, unnamed);
  expect(await refusal()).toContain("5 backups at most");
  await user.delete(`/v1/domains/${named.id}`);
  expect(await refusal()).toBe("All of its domains have been deleted");
  expect([(await backupsOf(user)).length, await failuresOf(schedule)]).toEqual([5, 4]);
});

test("a test key's schedule backs up test data alone", async () => {
  const user = await server.root.tenant();
  const tester = await user.key({ environment: "test" });
  await siteOf(user);
  const site = await makeSite(tester, server.dataDir, {}, "test");
  const backup = await run(tester, await tester.create(PATH, daily));
  expect(backup).toMatchObject({ status: "completed", domain_names: [site.domain] });
  expect([await backupsOf(user), (await user.get(PATH)).data]).toEqual([[], []]);
});

test("what could never run is refused, and an account has 20 schedules at most", async () => {
  const user = await server.root.tenant();
  const bad = [
    { frequency: "hourly" },
    { hour: 24 },
    { retention_count: 0 },
    { retention_count: 5 },
    { name: " " },
  ];
  for (const fields of bad)
    expect(await user.post(PATH, { ...daily, ...fields })).toMatchObject(invalid(Object.keys(fields)[0]));
  const beyond = { domain_ids: [(await server.root.domain()).id] };
  expect((await server.root.post(PATH, { ...daily, ...beyond, user_id: user.owner.id })).status).toBe(404);

  const replies = await Promise.all(Array.from({ length: 25 }, () => user.post(PATH, daily)));
  const made = replies.filter(({ status }) => status === 201).map(({ data }) => data);
  expect([made.length, made[0].retention_count]).toEqual([20, 4]);
  expect(replies.find(({ status }) => status === 403).body.details).toContain("20 backup schedules");
  const path = `${PATH}/${made[0].id}`;
  expect((await server.root.patch(path, beyond)).status).toBe(404);
  expect(await user.patch(path, { retention_count: 5 })).toMatchObject(invalid("retention_count"));
});

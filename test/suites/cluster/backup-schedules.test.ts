import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { DAY, MINUTE } from "../../../src/support/time.js";
import { newInstallation, PATIENTLY } from "../../helpers/nodes.js";

test("two nodes that both find a schedule three days late make one backup", async () => {
  const installation = await newInstallation();
  const { root } = await installation.start();
  await root.domain();
  const hour = (new Date().getUTCHours() + 12) % 24;
  await root.create("/v1/backup-schedules", { name: "Nightly", frequency: "daily", hour });
  const holder = new pg.Client(installation.databaseUrl);
  await holder.connect();
  onTestFinished(() => holder.end());
  await holder.query("begin; select from backup_schedules for update");

  // With their clocks apart, each wins a turn to look.
  const waiting =
    "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
  const untilWaiting = (count) => expect.poll(() => installation.sql(waiting), PATIENTLY).toHaveLength(count);
  await installation.start({ skew: 3 * DAY });
  await untilWaiting(1);
  await installation.start({ skew: 3 * DAY + 5 * MINUTE });
  await untilWaiting(2);
  await holder.query("commit");

  await expect
    .poll(async () => (await root.get("/v1/backups")).data, PATIENTLY)
    .toMatchObject([{ status: "completed", schedule_name: "Nightly" }]);
  const events = (await root.get("/v1/audit-log")).data.map(({ action }) => action);
  expect(events.filter((action) => action.startsWith("backup_schedule.run"))).toEqual([
    "backup_schedule.run_started",
  ]);
});

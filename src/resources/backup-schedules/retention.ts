import type { Core } from "../../core/module.js";
import type { Change } from "../../core/tenancy/change.js";
import { MINUTE } from "../../support/time.js";
import { type BackupRow, backups } from "../backups/store.js";
import { type ScheduleRow, schedules } from "./store.js";

type Which = Pick<ScheduleRow, "id" | "environment">;

/** Time for whoever follows a restore to read how it ended. */
const AFTER_RESTORE = 10 * MINUTE;

/** What a schedule can spare of its completed backups, which are given oldest first. */
function surplusOf(completed: readonly BackupRow[], count: number): BackupRow[] {
  const unreadable = completed.at(-1)?.skipped.map((entry) => entry.slice(0, entry.indexOf(":"))) ?? [];
  // Newer backups do not replace these: the last to leave the machine, and a domain's last that could be read.
  const kept = new Set([
    completed.findLast(({ copied_at }) => copied_at),
    ...unreadable.map((name) => completed.findLast(({ domain_names }) => domain_names.includes(name))),
  ]);
  return completed
    .slice(0, -count)
    .filter((backup) => !kept.has(backup) && backup.restore_status !== "running");
}

async function prune(change: Change, { id }: Which): Promise<object> {
  // Unfiltered, for the lock alone: no restore can start, and no newer backup can go, while it decides.
  await change.unfiltered
    .selectFrom("backups")
    .select("id")
    .where((where) => where.and({ schedule_id: id, status: "completed" }))
    .orderBy("id")
    .forNoKeyUpdate()
    .execute();
  const [schedule] = await change.all(schedules, { id });
  if (!schedule) return {};
  const completed = await change.all(backups, { schedule_id: id, status: "completed" });
  for (const backup of surplusOf(completed, schedule.retention_count))
    await change.delete(backups, backup.id);
  return {};
}

/** Only completed backups count, so a failed run never pushes a good one out. */
export function pruneBackups({ jobs, events, tenancy }: Core): void {
  const queue = jobs.queue<Which>("backup-retention", {
    async run(schedule) {
      const system = await tenancy.forSystem(schedule.environment);
      await system.change((change) => prune(change, schedule));
      return undefined;
    },
  });

  const delays = { completed: 0, copied: 0, restored: AFTER_RESTORE, restore_failed: AFTER_RESTORE };
  for (const [verb, delay] of Object.entries(delays))
    events.on(
      backups,
      verb,
      ({ row: { schedule_id: id, environment } }, change) =>
        id && queue.add(change, { id, environment }, { key: id, delay }),
    );
  events.on(
    schedules,
    "updated",
    ({ row: { id, environment }, changes }, change) =>
      changes.retention_count && queue.add(change, { id, environment }, { key: id }),
  );
}

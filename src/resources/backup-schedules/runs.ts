import { ApiError } from "../../contract/api-error.js";
import { isUnavailable } from "../../core/db/database.js";
import type { Core } from "../../core/module.js";
import { type AccountRow, lockOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import { MINUTE } from "../../support/time.js";
import { type StartParts, startBackup } from "../backups/start-backup.js";
import { backups } from "../backups/store.js";
import { assertFeature } from "../plans/limits.js";
import { nextRun } from "./rules.js";
import { type ScheduleRow, schedules } from "./store.js";

type Parts = Core & StartParts;
type Due = Pick<ScheduleRow, "id" | "environment" | "user_id">;

async function backUp(parts: Parts, change: Change, owner: AccountRow, schedule: ScheduleRow): Promise<void> {
  if (owner.status !== "active") throw new ApiError("ACCOUNT_SUSPENDED", `${owner.username} is suspended`);
  await assertFeature(change, owner, "backup_enabled");
  if ((await change.count(backups, { schedule_id: schedule.id, status: "running" })) > 0)
    throw new ApiError("CONFLICT", "The backup of its last run is still running");
  const deleted = new Set(schedule.deleted_domain_ids);
  const domain_ids = schedule.domain_ids.filter((id) => !deleted.has(id));
  // An empty list would mean all.
  if (deleted.size > 0 && domain_ids.length === 0)
    throw new ApiError("CONFLICT", "All of its domains have been deleted");
  // Failed backups count towards the account's limit, and would in time fill it.
  await change.deleteAll(backups, { schedule_id: schedule.id, status: "failed" });
  await startBackup(parts, change, { domain_ids, schedule });
}

/** The backup and the next time commit together under the row's lock, so a run happens once on all nodes. */
async function runIfDue(parts: Parts, change: Change, { id, user_id }: Due): Promise<ScheduleRow> {
  const owner = await lockOwner(change, user_id);
  const schedule = await change.lock(schedules, id);
  if (!schedule.next_run || schedule.next_run > change.now) return schedule;
  let last_error = "";
  // A refusal comes before the backup's row is written, and so leaves nothing to undo.
  await backUp(parts, change, owner, schedule).catch((error) => {
    if (!(error instanceof ApiError)) throw error;
    last_error = error.details;
  });
  const run = { last_run: change.now, last_error, next_run: nextRun(schedule, change.now) };
  return change.update(schedules, id, run, last_error ? "run_failed" : "run_started");
}

async function runDue(parts: Parts, signal: AbortSignal): Promise<void> {
  const { db, tenancy, clock, logger } = parts;
  const due = await db
    .selectFrom("backup_schedules as schedule")
    .innerJoin("accounts", "accounts.id", "user_id")
    .select(["schedule.id", "schedule.environment", "user_id", "username", "role", "lineage"])
    .where("next_run", "<=", new Date(clock()))
    .orderBy("next_run")
    .execute();
  for (const { username, role, lineage, ...schedule } of due) {
    signal.throwIfAborted();
    const account = { id: schedule.user_id, username, role, lineage };
    const caller = { account, environment: schedule.environment, granted: new Set<string>(), key: undefined };
    await tenancy
      .forCaller(caller, { ip: "", requestId: undefined })
      .change((change) => runIfDue(parts, change, schedule))
      .catch((err) => {
        if (isUnavailable(err)) throw err;
        // It has been deleted, or has met another change and is still due at the next turn.
        if (err instanceof ApiError) return;
        logger.error({ err, schedule_id: schedule.id }, "A backup schedule could not be run");
      });
  }
}

export function runSchedules(parts: Parts): void {
  parts.jobs.recur("Running backup schedules", MINUTE, (signal) => runDue(parts, signal));

  parts.events.on(backups, "failed", async ({ row: { schedule_id: id, filename } }, change) => {
    // The cause stays with the backup, which is erased along with an account whose files it names.
    const last_error = `${filename} failed; its row has the cause`;
    if (id && (await change.count(schedules, { id })) > 0)
      await change.update(schedules, id, { last_error }, "run_failed");
  });
}

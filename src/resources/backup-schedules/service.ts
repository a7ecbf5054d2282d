import { randomInt } from "node:crypto";
import { accounts, getOwner, lockOwner } from "../../core/tenancy/accounts.js";
import { assertScope } from "../../core/tenancy/caller.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { backups } from "../backups/store.js";
import { assertFeature } from "../plans/limits.js";
import { assertMayBackUp, nextRun, readRetention } from "./rules.js";
import { schedules } from "./store.js";

const NIGHT_HOURS = 6;

export function backupScheduleService(parts: {
  events: Events;
  settings: { maxBackups: number };
}): Handlers<"BackupScheduleService"> {
  const { events, settings } = parts;
  events.on(accounts, "deleted", ({ row }, change) => change.deleteAll(schedules, { user_id: row.id }));

  return {
    createBackupSchedule: (
      { name, frequency, hour = randomInt(NIGHT_HOURS), enabled = true, ...request },
      tenant,
    ) =>
      tenant.change(async (change) => {
        const owner = await lockOwner(change, request.user_id);
        await assertMayBackUp(change, owner, request.domain_ids);
        await assertFeature(change, owner, "backup_enabled");
        const timing = { frequency, hour, enabled };
        return change.insert(schedules, {
          user_id: owner.id,
          name,
          domain_ids: [...new Set(request.domain_ids)],
          retention_count: readRetention(request.retention_count, owner, settings.maxBackups),
          ...timing,
          next_run: nextRun(timing, change.now),
        });
      }),

    listBackupSchedules: ({ user_id, ...paging }, tenant) => tenant.list(schedules, paging, { user_id }),

    updateBackupSchedule: ({ id, name, domain_ids, retention_count, ...request }, tenant) =>
      tenant.change(async (change) => {
        const old = await change.lock(schedules, id);
        const owner = await getOwner(change, old.user_id);
        const named = new Set(old.domain_ids);
        await assertMayBackUp(change, owner, domain_ids?.filter((each) => !named.has(each)) ?? []);
        if (request.enabled && !old.enabled) await assertFeature(change, owner, "backup_enabled");
        if (retention_count !== undefined && retention_count > old.retention_count)
          readRetention(retention_count, owner, settings.maxBackups);
        if (retention_count !== undefined && retention_count < old.retention_count) {
          const held = await change.count(backups, { schedule_id: id, status: "completed" });
          if (retention_count < held) assertScope(change.caller, "backups:restore");
        }
        const { frequency = old.frequency, hour = old.hour, enabled = old.enabled } = request;
        const timing = { frequency, hour, enabled };
        // Otherwise a run that is due stays due.
        const isRetimed = frequency !== old.frequency || hour !== old.hour || enabled !== old.enabled;
        return change.update(schedules, id, {
          name,
          domain_ids: domain_ids && [...new Set(domain_ids)],
          retention_count,
          ...timing,
          next_run: isRetimed ? nextRun(timing, change.now) : undefined,
        });
      }),

    deleteBackupSchedule: ({ id }, tenant) => tenant.change((change) => change.delete(schedules, id)),
  };
}

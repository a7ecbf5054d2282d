import type { BackupFrequency } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import type { AccountRow } from "../../core/tenancy/accounts.js";
import { isAdministrator } from "../../core/tenancy/caller.js";
import { createReader, type Reader } from "../../core/tenancy/reader.js";
import { DAY, floorTo, HOUR } from "../../support/time.js";
import { chooseDomains } from "../backups/rules.js";
import type { ScheduleRow } from "./store.js";

const DEFAULT_RETENTION = 7;

const RUNS_ON: Record<BackupFrequency, (day: Date) => boolean> = {
  daily: () => true,
  weekly: (day) => day.getUTCDay() === 0,
  monthly: (day) => day.getUTCDate() === 1,
};

/** It counts from now and not from the last run, so any number of missed runs are made up as one. */
export function nextRun(
  { enabled, frequency, hour }: Pick<ScheduleRow, "enabled" | "frequency" | "hour">,
  now: Date,
): Date | null {
  if (!enabled) return null;
  for (let time = floorTo(now.getTime(), DAY) + hour * HOUR; ; time += DAY)
    if (time > now.getTime() && RUNS_ON[frequency](new Date(time))) return new Date(time);
}

/** An old backup goes only once a new one is whole, so the account needs room for one more than is kept. */
export function readRetention(wanted: number | undefined, owner: AccountRow, maxBackups: number): number {
  const most = isAdministrator(owner.role) ? Number.POSITIVE_INFINITY : maxBackups - 1;
  const count = wanted ?? Math.max(1, Math.min(DEFAULT_RETENTION, most));
  if (count <= most) return count;
  throw invalidField(
    "retention_count",
    `must be below ${maxBackups}, the most backups that ${owner.username} can have, to leave room for the next`,
  );
}

/** Refuses the domains that the owner, who may see less than the caller, could not back up. */
export async function assertMayBackUp(
  reader: Reader,
  owner: AccountRow,
  ids: readonly string[],
): Promise<void> {
  if (ids.length === 0) return;
  await chooseDomains(createReader(reader.unfiltered, { ...reader.caller, account: owner }, reader.now), ids);
}

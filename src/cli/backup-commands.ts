import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { SECOND } from "../support/time.js";
import { describeApiCommand, requestOf } from "./api-command.js";
import { CommandError } from "./exit.js";
import { call, get, type Row } from "./http.js";
import type { ApiCommand } from "./manifest.js";
import { startProgress } from "./progress.js";
import { whenRun } from "./session.js";

/** It grows to a pace that a starter key's hourly limit allows. */
const pollInterval = (round: number): number => Math.min(0.2 * 1.3 ** round, 4) * SECOND;

/** Starts a backup or a restore, and follows it to its end. */
export function defineBackupJob(command: Command, api: ApiCommand): void {
  const [label, prefix] = api.rpc === "RestoreBackup" ? ["Restore", "restore_"] : ["Backup", ""];
  describeApiCommand(command, api).option("--detach", "Return once it has started, and leave it running.");
  whenRun(command, async (session) => {
    const { profile, flags } = session;
    const noWait = prefix ? { waitSeconds: "0" } : {};
    let backup = (await call(profile, await requestOf(api, { ...session, flags: { ...noWait, ...flags } })))
      .data as Row;
    if (!flags.detach) {
      const progress = startProgress(`${label} of ${backup.filename}`);
      for (let round = 0; backup[`${prefix}status`] === "running"; round++) {
        progress.show(`${backup[`${prefix}progress_percent`]}%`);
        await sleep(pollInterval(round));
        backup = await get(profile, `/v1/backups/${backup.id}`);
      }
      progress.finish(String(backup[`${prefix}status`]));
    }
    if (backup[`${prefix}status`] === "failed")
      throw new CommandError(`${label} failed: ${backup[`${prefix}error`]}`);
    session.show({ status: "success", data: backup });
    const losses = prefix && !flags.detach ? ((backup.not_restored ?? []) as string[]) : [];
    if (losses.length > 0) throw new CommandError(["The restore is incomplete.", ...losses].join("\n"));
  });
}

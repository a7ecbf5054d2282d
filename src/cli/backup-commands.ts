import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { SECOND } from "../support/time.js";
import { describeApiCommand, requestOf } from "./api-command.js";
import { CommandError } from "./exit.js";
import { call, get, type Row } from "./http.js";
import type { ApiCommand } from "./manifest.js";
import { startProgress } from "./progress.js";
import { type Session, whenRun } from "./session.js";

/** It grows to a pace that a starter key's hourly limit allows. */
const pollInterval = (round: number): number => Math.min(0.2 * 1.3 ** round, 4) * SECOND;

interface Job {
  readonly label: string;
  readonly subject: string;
  readonly listedAt: string;
  /** Of the row's fields that tell of the job. */
  readonly prefix?: string;
  /** The field that lists what it could not bring. */
  readonly losses?: string;
}

/** Follows a job to its end, unless --detach says otherwise, and shows its row. */
export async function followJob(
  session: Session,
  started: Row,
  { label, subject, listedAt, prefix = "", losses = "" }: Job,
): Promise<void> {
  let row = started;
  if (!session.flags.detach) {
    const progress = startProgress(`${label} of ${subject}`);
    for (let round = 0; row[`${prefix}status`] === "running"; round++) {
      progress.show(`${row[`${prefix}progress_percent`]}%`);
      await sleep(pollInterval(round));
      row = await get(session.profile, `${listedAt}/${row.id}`);
    }
    progress.finish(String(row[`${prefix}status`]));
  }
  if (row[`${prefix}status`] === "failed")
    throw new CommandError(`${label} failed: ${row[`${prefix}error`]}`);
  session.show({ status: "success", data: row });
  const lost = session.flags.detach ? [] : ((row[losses] ?? []) as string[]);
  if (lost.length > 0)
    throw new CommandError([`The ${label.toLowerCase()} is incomplete.`, ...lost].join("\n"));
}

/** Starts a backup or a restore, and follows it. */
export function defineBackupJob(command: Command, api: ApiCommand): void {
  const [label, prefix] = api.rpc === "RestoreBackup" ? ["Restore", "restore_"] : ["Backup", ""];
  describeApiCommand(command, api).option("--detach", "Return once it has started, and leave it running.");
  whenRun(command, async (session) => {
    const { profile, flags } = session;
    const noWait = prefix ? { waitSeconds: "0" } : {};
    const request = await requestOf(api, { ...session, flags: { ...noWait, ...flags } });
    const backup = (await call(profile, request)).data as Row;
    await followJob(session, backup, {
      label,
      prefix,
      ...(prefix && { losses: "not_restored" }),
      subject: String(backup.filename),
      listedAt: "/v1/backups",
    });
  });
}

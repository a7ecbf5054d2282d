import { setTimeout as sleep } from "node:timers/promises";
import { ApiError } from "../../contract/api-error.js";
import { takingTurns } from "../../core/db/node-lock.js";
import type { Retry } from "../../core/jobs/jobs.js";
import type { Core } from "../../core/module.js";
import type { Change, ChangeEvent } from "../../core/tenancy/change.js";
import { messageOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import { isAgentAway } from "../back-end/agent-client.js";
import type { NamedBackEnd, Pass, ProvisionedTable } from "../back-end/back-end.js";
import { storedPassword } from "../back-end/database-reader.js";
import { publishViews } from "../back-end/views.js";
import type { HostSettings } from "../machine/settings.js";
import { markPending, type Sighting, settle, sightRows } from "./statuses.js";

export interface HostCore extends Core {
  readonly settings: HostSettings;
}

/** The least time between two passes. Changes gather in it, and share one reload. */
const PAUSE = SECOND / 2;
const MAX_CAUSE_LENGTH = 500;

/** A row that a restore left incomplete has failed, however well the daemon serves what there is. */
function outcomeOf(row: Sighting, cause: string | undefined): Sighting {
  const causes = row.restore_losses.concat(cause?.slice(0, MAX_CAUSE_LENGTH).toWellFormed() ?? []);
  return {
    ...row,
    provisioning: causes.length === 0 ? "active" : "failed",
    provisioning_error: causes.join(". "),
  };
}

/** Keeps one back end in step with the database: after each change that concerns it, and at intervals. */
export async function reconcile(
  core: HostCore,
  pass: Pass,
  backEnd: Pick<NamedBackEnd, "name" | "provisioner" | "views">,
): Promise<void> {
  const { db, events, jobs, logger, settings } = core;
  const { name, provisioner } = backEnd;
  let publishedWith: string | undefined;
  let restedAt = 0;

  async function publish(): Promise<void> {
    if (!backEnd.views) return;
    const password = storedPassword(pass.host, name);
    if (!password || password !== publishedWith)
      await takingTurns(db, () => publishViews(core, pass.host, backEnd));
    publishedWith = password;
  }

  /** What becomes of each row. Undefined leaves it as it is. */
  async function attempt(): Promise<(row: Sighting) => Sighting | undefined> {
    try {
      await publish();
      const failures = await provisioner.apply(pass);
      return (row) => outcomeOf(row, failures[row.id]);
    } catch (error) {
      const cause = error instanceof ApiError ? error.details : messageOf(error);
      // The daemons serve on without the agent, so what was active is not known to have failed.
      return (row) =>
        isAgentAway(error) && row.provisioning === "active" ? undefined : outcomeOf(row, cause);
    }
  }

  async function runPass(): Promise<Retry | undefined> {
    // Sighted first: whatever `apply` then reads is at least as new.
    const sighted = new Map<ProvisionedTable, Sighting[]>();
    for (const table of provisioner.tables) sighted.set(table, await sightRows(db, table));
    const judge = await attempt();
    let unsettled = 0;
    for (const [table, rows] of sighted) {
      const changed = rows.flatMap((row) => {
        const next = judge(row) ?? row;
        const isSame =
          next.provisioning === row.provisioning && next.provisioning_error === row.provisioning_error;
        return isSame ? [] : [next];
      });
      unsettled += changed.length - (await settle(db, table, changed));
      const failed = changed.filter(({ provisioning }) => provisioning === "failed");
      if (failed[0])
        logger.warn(
          { table, rows: failed.length, cause: failed[0].provisioning_error },
          "Provisioning failed",
        );
    }
    return unsettled > 0 ? { retryIn: 0 } : undefined;
  }

  const passes = jobs.queue<object>(`provision-${name}`, {
    async run(_, { signal }) {
      await sleep(Math.max(restedAt - performance.now(), 0), undefined, { signal });
      return runPass().finally(() => (restedAt = performance.now() + PAUSE));
    },
  });
  const askForPass = (): Promise<void> =>
    passes.add({ unfiltered: db, afterwards: () => {} }, {}, { key: name });

  async function together(heard: readonly ChangeEvent[], change: Change): Promise<void> {
    if (change.caller.environment !== "live") return;
    const { table } = (heard[0] as ChangeEvent).subject as { table?: ProvisionedTable };
    const affected = heard.flatMap((event) => provisioner.affected?.(event) ?? []);
    for (const rows of affected) await markPending(change.unfiltered, rows);
    if (affected.length > 0 || (table && provisioner.tables.includes(table)))
      await passes.add(change, {}, { key: name });
  }
  events.onAny(
    Object.assign((event: ChangeEvent, change: Change) => together([event], change), { together }),
  );
  jobs.recur(`check-${name}`, settings.reconcileInterval * SECOND, askForPass);
  // Before the server is ready, since systemd then starts the daemons that read the views. A pass reports a failure.
  await publish().catch(() => {});
  await askForPass();
}

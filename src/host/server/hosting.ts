import { existsSync } from "node:fs";
import { chmod, mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Homes } from "../../homes/homes.js";
import type { Meter } from "../../resources/account-stats/meter.js";
import type { CronRunner } from "../../resources/cron-jobs/runner.js";
import type { DatabaseServer } from "../../resources/databases/database-server.js";
import type { MailServer } from "../../resources/email/mail-server.js";
import { type DiskSettings, turnOf } from "../../resources/files/settings.js";
import type { Obstacles } from "../../resources/license/service.js";
import type { ServiceControl } from "../../resources/server/service-control.js";
import { SECOND } from "../../support/time.js";
import { type Agent, agentAt, isAgentAway } from "../back-end/agent-client.js";
import { refuseOthersViews } from "../back-end/views.js";
import { loadBackEnds } from "../back-ends.js";
import { meterOf, obstaclesOf } from "../confinement/meter.js";
import { limitsProvisioner } from "../confinement/provisioner.js";
import { cronRunnerOf } from "../cron/runner.js";
import { diskObstacles, diskProvisioner, recordDatabaseSizes } from "../disk-quota/provisioner.js";
import { hostOf } from "../machine/layout.js";
import { mailServerOf } from "../mail/mail-server.js";
import { databaseServerOf } from "../mariadb/database-server.js";
import { CONTROL_SERVICE, DESCRIBE_SERVICES, LIST_USERS, REMOVE_USER } from "../wire/calls.js";
import { hostedHomes } from "./hosted-homes.js";
import { type HostCore, reconcile } from "./reconciler.js";
import { switchBackEnds } from "./statuses.js";

export interface Hosting {
  readonly homes: Homes;
  /** These are undefined while the server does everything itself. */
  readonly databaseServer?: DatabaseServer;
  readonly mailServer?: MailServer;
  readonly serviceControl?: ServiceControl;
  readonly meter?: Meter;
  readonly obstacles?: Obstacles;
  /** Undefined while the back end cron is off. */
  readonly cronRunner?: CronRunner | undefined;
}

/** Homes are never handed back, so the agent stays in use once it has been. */
async function usesAgent({ settings }: HostCore): Promise<boolean> {
  const mark = join(settings.dataDir, "homes/moved");
  if (existsSync(mark)) return true;
  if (!settings.agent && settings.backEnds.length === 0) return false;
  await mkdir(dirname(mark), { recursive: true, mode: 0o750 });
  await writeFile(mark, "Live homes are kept by the agent, in /srv/panelgate.\n");
  return true;
}

/** Deleting an account removes its user by a job. This finds users that came back, or that were missed. */
async function removeStrayUsers({ db, logger }: HostCore, agent: Agent): Promise<void> {
  // Listed first, so that an account that is made meanwhile is not taken for a stray.
  const ids = await agent.call(LIST_USERS, {});
  const rows = await db.selectFrom("accounts").select("id").where("environment", "=", "live").execute();
  const known = new Set(rows.map(({ id }) => id));
  for (const id of ids.filter((each) => !known.has(each))) {
    // The database may have been restored from before the account, so its files are kept.
    await agent.call(REMOVE_USER, { id, files: "set aside" });
    logger.info({ user_id: id }, "A system user without an account was removed");
  }
}

/** Switches the back ends of the settings on, and the others off. */
export async function startHosting(
  core: HostCore & { settings: DiskSettings },
  localHomes: Homes,
): Promise<Hosting> {
  const { db, jobs, settings, vault } = core;
  const backEnds = await loadBackEnds(settings.backEnds);
  for (const backEnd of backEnds) await refuseOthersViews(db, backEnd);
  await switchBackEnds(db, backEnds);
  if (!(await usesAgent(core))) return { homes: localHomes };
  // Tenants' programs now run on this machine. Under root, the database's user has to pass through.
  if (process.getuid?.() !== 0) await chmod(settings.dataDir, 0o700);

  const host = hostOf(settings);
  const root = await db
    .selectFrom("accounts")
    .select("id")
    .where("role", "=", "ROOT")
    .executeTakeFirstOrThrow();
  const agent = agentAt(host, root.id);
  const limits = { name: "limits", provisioner: limitsProvisioner(core.logger) };
  const disk = { name: "disk", provisioner: diskProvisioner(core.logger) };
  for (const each of [limits, disk, ...backEnds]) await reconcile(core, { host, db, vault, agent }, each);
  if (settings.backEnds.includes("mariadb"))
    jobs.recur("Measuring the databases", turnOf(settings), () => recordDatabaseSizes(core, agent));
  jobs.recur("remove-stray-users", 4 * settings.reconcileInterval * SECOND, () =>
    removeStrayUsers(core, agent).catch((error) => isAgentAway(error) || Promise.reject(error)),
  );
  return {
    databaseServer: databaseServerOf(agent),
    mailServer: mailServerOf(db, agent),
    meter: meterOf(agent),
    cronRunner: settings.backEnds.includes("cron") ? cronRunnerOf(db, agent) : undefined,
    obstacles: async () => ({ ...(await obstaclesOf(agent)()), ...(await diskObstacles(agent)) }),
    homes: hostedHomes(localHomes, host, agent),
    serviceControl: {
      describe: (names) => agent.call(DESCRIBE_SERVICES, names),
      act: (action, name) => agent.call(CONTROL_SERVICE, { action, name }),
    },
  };
}

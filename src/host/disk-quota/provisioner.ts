import { sql } from "kysely";
import { ApiError } from "../../contract/api-error.js";
import type { Db } from "../../core/db/database.js";
import type { ChangeEvent } from "../../core/tenancy/change.js";
import { readAllowances } from "../../resources/files/disk-use.js";
import type { Logger } from "../../support/logger.js";
import { type Agent, isAgentAway } from "../back-end/agent-client.js";
import type { Provisioner } from "../back-end/back-end.js";
import { alters } from "../back-end/changes.js";
import {
  DESCRIBE_QUOTAS,
  DISK_LIMITS,
  type Lacks,
  lackingAll,
  MEASURE_DATABASES,
  SYNC_QUOTAS,
} from "./contract.js";

/** Whether an event changes what a home may hold. A new measure that crosses no limit waits for the next check. */
export const altersAllowances = (event: ChangeEvent): boolean =>
  event.subject.noun === "disk_quota" ||
  alters(event, "account", "plan_id") ||
  alters(event, "plan", ...DISK_LIMITS, "quota_mode");

/** Writes only what differs, and nothing for an account that has been deleted meanwhile. */
function storeLimits(db: Db, limits: readonly { user_id: string; is_full: boolean }[]): Promise<unknown> {
  return sql`
    with wanted as (select * from json_populate_recordset(null::disk_limits, ${JSON.stringify(limits)})),
    lifted as (delete from disk_limits where user_id not in (select user_id from wanted))
    insert into disk_limits select fresh.* from (select * from wanted except select * from disk_limits) as fresh
    join accounts on accounts.id = user_id for key share of accounts skip locked
    on conflict (user_id) do update set is_full = excluded.is_full
  `.execute(db);
}

/** No row has a state for its quota, so a failure goes to the log. */
export const diskProvisioner = (logger: Logger): Provisioner => ({
  tables: [],
  affected: (event) => (altersAllowances(event) || event.action === "account.created" ? {} : undefined),
  async apply({ db, agent }) {
    const allowances = await readAllowances(db);
    const { isEnforcing, failures } = await agent.call(
      SYNC_QUOTAS,
      allowances.map(({ user_id, bytes, inodes }) => ({
        id: user_id,
        bytes: bytes ?? undefined,
        inodes: inodes ?? undefined,
      })),
    );
    await storeLimits(db, isEnforcing ? allowances : []);
    for (const [user_id, cause] of Object.entries(failures))
      logger.warn({ user_id, cause }, "An account's disk quota could not be set");
    return {};
  },
});

export const diskObstacles = (agent: Agent): Promise<Lacks> =>
  agent
    .call(DESCRIBE_QUOTAS, {})
    .catch((error) => (isAgentAway(error) ? lackingAll("the agent does not answer") : Promise.reject(error)));

/** While MariaDB or the agent is away, the last sizes stand. */
export async function recordDatabaseSizes(
  { db, logger }: { db: Db; logger: Logger },
  agent: Agent,
): Promise<void> {
  const sizes = await agent.call(MEASURE_DATABASES, {}).catch((err) => {
    const isAway = err instanceof ApiError && err.reason === "UNAVAILABLE";
    if (!isAway) logger.warn({ err }, "The databases could not be measured");
    return [];
  });
  await sql`
    insert into database_sizes select fresh.* from (
      select * from json_to_recordset(${JSON.stringify(sizes)}) as found (id uuid, bytes bigint)
      except select * from database_sizes
    ) as fresh join databases using (id) for key share of databases skip locked
    on conflict (database_id) do update set bytes = excluded.bytes
  `.execute(db);
}

import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "kysely";
import type { Cluster } from "../../access/cluster/cluster.js";
import { ApiError } from "../../contract/api-error.js";
import type { Db } from "../../core/db/database.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { type Clock, SECOND } from "../../support/time.js";
import { VERSION } from "../../support/version.js";

const PATIENCE = 2 * SECOND;

interface Parts {
  readonly db: Db;
  readonly clock: Clock;
  readonly cluster?: Cluster | undefined;
}

export function healthService({ db, clock, cluster }: Parts): Handlers<"HealthService"> {
  // Anyone may ask, so those who ask together share one query.
  let probe: Promise<boolean> | undefined;
  const ping = (): Promise<boolean> =>
    sql`select 1`.execute(db).then(
      () => true,
      () => false,
    );

  return {
    async getHealth() {
      probe ??= Promise.race([ping(), sleep(PATIENCE, false, { ref: false })]).finally(
        () => (probe = undefined),
      );
      if (!(await probe)) throw new ApiError("UNAVAILABLE", "The database cannot be reached");
      const redis = cluster?.redisState() ?? "unused";
      const status = redis === "down" || redis === "split" ? "degraded" : "ok";
      return { status, version: VERSION, timestamp: new Date(clock()), redis };
    },
  };
}

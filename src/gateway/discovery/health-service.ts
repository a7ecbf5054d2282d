import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "kysely";
import type { Cluster } from "../../access/cluster/cluster.js";
import { ApiError } from "../../contract/api-error.js";
import { READ_ONLY } from "../../core/db/connection.js";
import type { Db } from "../../core/db/database.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { codeOf } from "../../support/errors.js";
import { type Clock, SECOND } from "../../support/time.js";
import { VERSION } from "../../support/version.js";

const PATIENCE = 2 * SECOND;
const UNREACHABLE = "The database cannot be reached";

interface Parts {
  readonly db: Db;
  readonly clock: Clock;
  readonly cluster?: Cluster | undefined;
}

export function healthService({ db, clock, cluster }: Parts): Handlers<"HealthService"> {
  // Anyone may ask, so those who ask together share one query.
  let probe: Promise<string | undefined> | undefined;
  // It writes nothing, but a read-only database refuses it as it does a write.
  const findProblem = (): Promise<string | undefined> =>
    sql`select from panelgate_migrations where false for update`.execute(db).then(
      () => undefined,
      (error) => (codeOf(error) === READ_ONLY ? "The database is read-only" : UNREACHABLE),
    );

  return {
    async getHealth() {
      probe ??= Promise.race([findProblem(), sleep(PATIENCE, UNREACHABLE, { ref: false })]).finally(
        () => (probe = undefined),
      );
      const problem = await probe;
      if (problem) throw new ApiError("UNAVAILABLE", problem);
      const redis = cluster?.redisState() ?? "unused";
      const status = redis === "down" || redis === "split" ? "degraded" : "ok";
      return { status, version: VERSION, timestamp: new Date(clock()), redis };
    },
  };
}

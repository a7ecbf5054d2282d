import type { Logger } from "../../support/logger.js";
import type { Provisioner } from "../back-end/back-end.js";
import { alters } from "../back-end/changes.js";
import { LIMIT_NAMES, SYNC_LIMITS } from "./contract.js";
import { readStandings } from "./standings.js";

/** No row has a state for its limits, so a failure goes to the log. */
export const limitsProvisioner = (logger: Logger): Provisioner => ({
  tables: [],
  affected: (event) =>
    event.subject.noun === "account" || alters(event, "plan", ...LIMIT_NAMES) ? {} : undefined,
  async apply({ db, agent }) {
    const failures = await agent.call(SYNC_LIMITS, await readStandings(db));
    for (const [user_id, cause] of Object.entries(failures))
      logger.warn({ user_id, cause }, "An account's limits could not be set");
    return {};
  },
});

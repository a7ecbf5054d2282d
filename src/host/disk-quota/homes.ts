import { ApiError } from "../../contract/api-error.js";
import type { Home } from "../../homes/homes.js";
import { type Agent, isAgentAway } from "../back-end/agent-client.js";
import { LIFT_QUOTA, MEASURE_HOME } from "./contract.js";

type Operation = (...args: never[]) => Promise<unknown>;

/** Deleting renames and writes notes, which a full quota refuses. A restore holds the old files and the new. */
const PAST_THE_QUOTA = [
  "moveToTrash",
  "removeForGood",
  "removeFromTrash",
  "emptyTrash",
  "stageTrees",
  "swapTrees",
  "unswapTrees",
  "dropStage",
] as const satisfies (keyof Home)[];

/** These make the server's own folders when they are missing, and can be repeated. */
const REPEATED_PAST_IT = ["prepare", "listTrash"] as const satisfies (keyof Home)[];

/** A hosted home, as the file system's quota needs it worked on. `former` is where it was before the agent. */
export function underQuota(home: Home, former: Home, agent: Agent, id: string): Home {
  // A worker outlives the agent for a while, and most deletions need no room.
  const lift = (isLifted: boolean): Promise<unknown> =>
    agent.call(LIFT_QUOTA, { id, isLifted }).catch((error) => isAgentAway(error) || Promise.reject(error));

  const lifting =
    (operation: Operation): Operation =>
    async (...args) => {
      await lift(true);
      // The next check puts the limit back if this cannot.
      return operation(...args).finally(() => lift(false).catch(() => {}));
    };
  const liftingIfRefused =
    (operation: Operation): Operation =>
    (...args) =>
      operation(...args).catch((error) =>
        error instanceof ApiError && error.reason === "PLAN_LIMIT_REACHED"
          ? lifting(operation)(...args)
          : Promise.reject(error),
      );

  return {
    ...home,
    ...Object.fromEntries(PAST_THE_QUOTA.map((name) => [name, lifting(home[name])])),
    ...Object.fromEntries(REPEATED_PAST_IT.map((name) => [name, liftingIfRefused(home[name])])),
    measure: async () => (await agent.call(MEASURE_HOME, { id })) ?? former.measure(),
  };
}

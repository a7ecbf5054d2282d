import type { Meter } from "../../resources/account-stats/meter.js";
import type { Obstacles } from "../../resources/license/service.js";
import { type Agent, isAgentAway } from "../back-end/agent-client.js";
import { DESCRIBE_ABILITIES, LIMIT_NAMES, MEASURE_USE } from "./contract.js";

const unlessAway = (error: unknown): undefined | Promise<never> =>
  isAgentAway(error) ? undefined : Promise.reject(error);

export const meterOf =
  (agent: Agent): Meter =>
  (id) =>
    agent.call(MEASURE_USE, { id }).catch(unlessAway);

export const obstaclesOf =
  (agent: Agent): Obstacles =>
  async () => {
    const abilities = await agent.call(DESCRIBE_ABILITIES, {}).catch(unlessAway);
    const general = !abilities
      ? "the agent does not answer"
      : abilities.isEnforcing
        ? undefined
        : "panelgate host setup has not been run since the upgrade";
    return Object.fromEntries(LIMIT_NAMES.map((name) => [name, abilities?.lacking[name] ?? general]));
  };

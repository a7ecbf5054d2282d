import { types } from "node:util";
import { HOME_OPERATIONS, type Home, type Homes } from "../../homes/homes.js";
import { type Agent, agentIsAway } from "../back-end/agent-client.js";
import { underQuota } from "../disk-quota/homes.js";
import type { Host } from "../machine/layout.js";
import { OPEN_HOME, REMOVE_USER } from "../wire/calls.js";
import { converse, dial, type Line, resultOf, type Upload } from "../wire/dial.js";
import { isStream } from "../wire/frames.js";
import type { Account } from "../wire/shapes.js";

/** A worker can be retired between its start and our call, when many accounts are busy at once. */
const ATTEMPTS = 3;

const isUpload = (value: unknown): boolean =>
  isStream(value) || (Array.isArray(value) && value[0] instanceof Uint8Array);

function hostedHome(host: Host, agent: Agent, account: Account): Home {
  async function open(attempt = 0): Promise<Line> {
    try {
      return await dial(host.workerSocket(account.id));
    } catch (cause) {
      if (attempt === ATTEMPTS) throw agentIsAway(cause);
      await agent.call(OPEN_HOME, account);
      return open(attempt + 1);
    }
  }

  function begin(name: string, given: unknown[]): AsyncGenerator<Buffer, unknown> {
    const bytesAt = given.findIndex(isUpload);
    // An object, since JSON would turn an array's undefined into null.
    const args = { ...given.map((value, index) => (index === bytesAt ? undefined : value)) };
    const request = { name, args, bytesAt: bytesAt < 0 ? undefined : bytesAt };
    return converse(open, agentIsAway, request, given[bytesAt] as Upload | undefined);
  }

  const operations = Object.entries(HOME_OPERATIONS).map(([name, operation]) => [
    name,
    (...args: unknown[]) =>
      types.isGeneratorFunction(operation) ? begin(name, args) : resultOf(begin(name, args)),
  ]);
  return {
    ...Object.fromEntries(operations),
    removeHome: () => agent.call(REMOVE_USER, { id: account.id, files: "delete" }),
  };
}

/** Live homes are worked on by their accounts' own users. Test data stays in this process. */
export function hostedHomes(local: Homes, host: Host, agent: Agent): Homes {
  return {
    ...local,
    rootOf: (id, environment) => (environment === "live" ? host.homeOf(id) : local.rootOf(id, environment)),
    of: ({ id, username }, environment) =>
      environment === "live"
        ? underQuota(hostedHome(host, agent, { id, username }), local.of({ id, username }, "live"), agent, id)
        : local.of({ id, username }, environment),
  };
}

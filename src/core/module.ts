import type { Rpcs } from "../../gen/records.js";
import type { Lifecycle } from "../support/lifecycle.js";
import type { Logger } from "../support/logger.js";
import type { Declared } from "../support/read-settings.js";
import { type Clock, SECOND } from "../support/time.js";
import type { Db } from "./db/database.js";
import { createJobs, type Jobs } from "./jobs/jobs.js";
import type { Keyring } from "./secrets/keyring.js";
import { enforceCeilings } from "./tenancy/ceilings.js";
import type { Subject } from "./tenancy/change.js";
import { createEvents, type Events, type Listener } from "./tenancy/events.js";
import type { Handlers } from "./tenancy/handlers.js";
import { foldSizes } from "./tenancy/shelves.js";
import { createTenancy, type Tenancy } from "./tenancy/tenant.js";

/** Something optional, which the licence's features list. */
export interface Feature {
  readonly name: string;
  readonly description: string;
  /** It is on when this setting is given, or, with `entry`, has that in its list. */
  readonly setting: string;
  readonly entry?: string;
}

/** All that the rest of the product needs to know of a category. Each function names the parts that it needs. */
export interface Module<Parts = never> {
  readonly settings?: Declared;
  readonly features?: readonly Feature[];
  /** The kinds of thing whose events it announces. */
  readonly announces?: readonly Subject[];
  /** Hears every event first, and does so in a command that works beside the server too. */
  readonly hears?: (core: Core) => Listener;
  /** Background work and listeners that start before any module's services. */
  readonly work?: readonly ((parts: Parts) => void)[];
  readonly services?: {
    readonly [Name in keyof Rpcs]?: (parts: Parts) => Handlers<Name> | Promise<Handlers<Name>>;
  };
}

interface Foundation {
  readonly modules: readonly Module[];
  readonly db: Db;
  readonly databaseUrl: string;
  readonly vault: Keyring;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly lifecycle: Lifecycle;
}

export interface Core extends Foundation {
  readonly events: Events;
  readonly tenancy: Tenancy;
  readonly jobs: Jobs;
}

/** What it takes to make an audited change. Commands that work beside a running server need no more. */
export function wireCore<Given extends Foundation>(given: Given): Given & Core {
  const events = createEvents();
  const core = { ...given, events, tenancy: createTenancy({ ...given, events }), jobs: createJobs(given) };
  events.onAny(enforceCeilings(given));
  for (const { hears } of given.modules) if (hears) events.onAny(hears(core));
  core.jobs.recur("Folding the sizes of lists", 5 * SECOND, () => foldSizes(given.db));
  return core;
}

/** Returns the handlers, by their services' names. The modules hear of each other's changes in their order. */
export async function startModules<Parts>(
  modules: readonly Module<Parts>[],
  parts: Parts,
): Promise<Record<string, object>> {
  for (const start of modules.flatMap(({ work = [] }) => work)) start(parts);
  const handlers: Record<string, object> = {};
  for (const [name, start] of modules.flatMap(({ services = {} }) => Object.entries(services)))
    handlers[name] = await start(parts);
  return handlers;
}

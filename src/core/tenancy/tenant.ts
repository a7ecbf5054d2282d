import type { Environment } from "../../../gen/records.js";
import { lostRace } from "../../contract/api-error.js";
import { FULL_ACCESS, grantedBy } from "../../contract/scopes.js";
import type { Cancellation } from "../../support/cancellation.js";
import { codeOf } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import type { Clock } from "../../support/time.js";
import { type Db, DEADLOCK, FOREIGN_KEY_VIOLATION, forCall } from "../db/database.js";
import { createLanes, type Lanes, type TurnTaker, turnTaker } from "../fairness/lanes.js";
import { type Caller, isAdministrator } from "./caller.js";
import { type Afterwards, type Change, createChange, type Origin } from "./change.js";
import type { Events } from "./events.js";
import { createReader, type Reader } from "./reader.js";

declare const committed: unique symbol;

/** A reply that came out of `tenant.change`. The handler of a write can return nothing else. */
export type Committed<Reply> = Reply & { readonly [committed]: true };

/** Stores proof of a write in the write's own transaction: its nonce, or its reply for a repeat. */
export type Receipt = (transaction: Db, reply: object) => Promise<unknown>;

/** The database as one caller may see and change it. Handlers get this, and no other way in. */
export interface Tenant extends Reader, TurnTaker {
  /** Runs `work` in one transaction. A handler calls this once, and `work` returns its reply. */
  change<Reply extends object>(work: (change: Change) => Promise<Reply>): Promise<Committed<Reply>>;
  /**
   * Call this before anything that a rollback cannot undo, such as writing a file. It throws if the caller
   * has given up. Otherwise the call runs to its end, so that what it does is whole and audited.
   */
  mustFinish(): void;
  /** Adds a line to the reply's warnings. Call it before the change ends, so that a repeat gets it too. */
  warn(text: string): void;
}

export interface Tenancy {
  readonly lanes: Lanes;
  forCaller(
    caller: Caller,
    origin: Origin,
    receipts?: readonly Receipt[],
    cancellation?: Cancellation,
  ): Tenant;
  /** For background work: sees all of one environment, and is audited as "(system)". `rootId` is for making ROOT. */
  forSystem(environment: Environment, rootId?: string): Promise<Tenant>;
}

export function createTenancy(parts: {
  db: Db;
  clock: Clock;
  logger: Logger;
  events: Events;
  lanes?: Lanes;
}): Tenancy {
  const { clock, logger, events, lanes = createLanes() } = parts;

  async function runAll(tasks: readonly Afterwards[], didCommit: boolean): Promise<void> {
    for (const task of tasks) {
      try {
        await task(didCommit);
      } catch (err) {
        // The change stands, so its caller is not told that it failed.
        logger.error({ err }, "A task that follows a change failed");
      }
    }
  }

  const forCaller: Tenancy["forCaller"] = (caller, origin, receipts = [], cancellation) => {
    const { lineage, role } = caller.account;
    const claim = { lineage, isAdministrator: isAdministrator(role), cancellation };
    const db = cancellation ? forCall(parts.db, cancellation, () => lanes.connections.take(claim)) : parts.db;
    return Object.assign(createReader(db, caller, new Date(clock())), turnTaker(lanes, claim), {
      warn: (text: string) => void origin.warnings?.push(text),
      mustFinish: () => cancellation?.mustFinish(),
      async change<Reply extends object>(
        work: (change: Change) => Promise<Reply>,
      ): Promise<Committed<Reply>> {
        const tasks: Afterwards[] = [];
        let didCommit = false;
        try {
          const result = await db.transaction().execute(async (transaction) => {
            const reader = createReader(transaction, caller, new Date(clock()));
            const reply = await work(createChange(reader, origin, events, tasks));
            for (const receipt of receipts) await receipt(transaction, reply);
            return reply;
          });
          didCommit = true;
          return result as Committed<Reply>;
        } catch (error) {
          if (codeOf(error) !== DEADLOCK && codeOf(error) !== FOREIGN_KEY_VIOLATION) throw error;
          throw lostRace("Another request changed the same resources at the same time; try again");
        } finally {
          await runAll(tasks, didCommit);
        }
      },
    });
  };

  async function forSystem(environment: Environment, rootId?: string): Promise<Tenant> {
    const root = parts.db.selectFrom("accounts").select("id").where("role", "=", "ROOT");
    const id = rootId ?? (await root.executeTakeFirstOrThrow()).id;
    const account = { id, username: "(system)", role: "ROOT", lineage: [id] } as const;
    const caller = { account, environment, granted: grantedBy([FULL_ACCESS]), key: undefined };
    return forCaller(caller, { ip: "", requestId: undefined });
  }

  return { lanes, forCaller, forSystem };
}

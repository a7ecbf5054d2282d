import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import { type ApiError, lostRace } from "../contract/api-error.js";
import { connectTo } from "../core/db/connect.js";
import { type Claim, createTurns, NOBODY, type Turns } from "../core/fairness/turns.js";
import type { Core } from "../core/module.js";
import { Cancellation } from "../support/cancellation.js";
import { MINUTE } from "../support/time.js";

export type HomeLockParts = Pick<Core, "databaseUrl" | "lifecycle">;

export interface Waiting {
  /** The milliseconds to wait for the lock before a 409; a minute by default. */
  readonly patience?: number;
  /** Whose turn it is; background work has none. */
  readonly claim?: Claim;
}

type Hold = <Result>(name: string, work: () => Promise<Result>, waiting?: Waiting) => Promise<Result>;

const TAKE = "select pg_try_advisory_lock(hashtextextended('home ' || $1, 0)) as done";
const RELEASE = "select pg_advisory_unlock(hashtextextended('home ' || $1, 0)) as done";
const RETRY_INTERVAL = 25;

const busy = (): ApiError => lostRace("Another operation is still changing this account's files; try again");

/** Waits until the claim is given up, or patience runs out. */
async function awaitTurn(turns: Turns, claim: Claim, patience: number): Promise<() => void> {
  const cancellation = new Cancellation();
  const timer = setTimeout(() => cancellation.cancel(busy), patience);
  const stopListening = claim.cancellation?.onCancel(() =>
    cancellation.cancel(() => claim.cancellation?.reason as Error),
  );
  try {
    return await turns.take({ ...claim, cancellation });
  } finally {
    clearTimeout(timer);
    stopListening?.();
  }
}

/**
 * Callers on this node take turns in memory, and nodes exclude each other with advisory locks. These all live
 * on one connection of their own, so neither a long copy nor its waiters use up the pool.
 */
export function createHomeLocks({ databaseUrl, lifecycle }: HomeLockParts): Hold {
  const queues = new Map<string, Turns>();
  let connection: Promise<pg.Client> | undefined;
  let lastQuery: Promise<unknown> = Promise.resolve();
  lifecycle.onStop(() => connection?.then((client) => client.end()).catch(() => {}));

  function connect(): Promise<pg.Client> {
    const forget = (): void => {
      if (connection === opening) connection = undefined;
    };
    const opening = connectTo(databaseUrl).then((client) => client.on("error", forget).on("end", forget));
    opening.catch(forget);
    return opening;
  }

  /** A connection takes one query at a time. */
  function ask(client: pg.Client, query: string, name: string): Promise<boolean> {
    const answer = lastQuery.then(async () => (await client.query(query, [name])).rows[0].done);
    lastQuery = answer.catch(() => {});
    return answer;
  }

  return async (name, work, { patience = MINUTE, claim = NOBODY } = {}) => {
    const deadline = performance.now() + patience;
    claim.cancellation?.throwIfCancelled();
    const turns = queues.get(name) ?? createTurns({ what: "this account's files", atOnce: 1 });
    queues.set(name, turns);
    const leave = await awaitTurn(turns, claim, patience);
    try {
      connection ??= connect();
      const client = await connection;
      while (!(await ask(client, TAKE, name))) {
        if (performance.now() > deadline) throw busy();
        await sleep(RETRY_INTERVAL);
        claim.cancellation?.throwIfCancelled();
      }
      try {
        return await work();
      } finally {
        // Ending the connection releases the lock as well.
        await ask(client, RELEASE, name).catch(() => client.end());
      }
    } finally {
      leave();
      if (turns.isIdle()) queues.delete(name);
    }
  };
}

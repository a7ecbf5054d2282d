import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import { type ApiError, lostRace } from "../contract/api-error.js";
import { connectTo } from "../core/db/connect.js";
import type { Core } from "../core/module.js";
import { MINUTE } from "../support/time.js";

export type HomeLockParts = Pick<Core, "databaseUrl" | "lifecycle">;

export interface Waiting {
  /** The milliseconds to wait for the lock before a 409; a minute by default. */
  readonly patience?: number;
}

type Hold = <Result>(name: string, work: () => Promise<Result>, waiting?: Waiting) => Promise<Result>;

const TAKE = "select pg_try_advisory_lock(hashtextextended('home ' || $1, 0)) as done";
const RELEASE = "select pg_advisory_unlock(hashtextextended('home ' || $1, 0)) as done";
const RETRY_INTERVAL = 25;

const busy = (): ApiError => lostRace("Another operation is still changing this account's files; try again");

function awaitTurn(turn: Promise<unknown>, patience: number): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(busy()), patience);
    turn.then(resolve).finally(() => clearTimeout(timer));
  });
}

/**
 * Callers on this node queue in memory, and nodes exclude each other with advisory locks. These all live
 * on one connection of their own, so neither a long copy nor its waiters use up the pool.
 */
export function createHomeLocks({ databaseUrl, lifecycle }: HomeLockParts): Hold {
  const queues = new Map<string, Promise<unknown>>();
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

  return async (name, work, { patience = MINUTE } = {}) => {
    const deadline = performance.now() + patience;
    const turn = queues.get(name);
    let leave = (): void => {};
    const mine: Promise<unknown> = Promise.all([
      turn,
      new Promise<void>((resolve) => (leave = resolve)),
    ]).then(() => queues.get(name) === mine && queues.delete(name));
    queues.set(name, mine);
    try {
      if (turn) await awaitTurn(turn, patience);
      connection ??= connect();
      const client = await connection;
      while (!(await ask(client, TAKE, name))) {
        if (performance.now() > deadline) throw busy();
        await sleep(RETRY_INTERVAL);
      }
      try {
        return await work();
      } finally {
        // Ending the connection releases the lock as well.
        await ask(client, RELEASE, name).catch(() => client.end());
      }
    } finally {
      leave();
    }
  };
}

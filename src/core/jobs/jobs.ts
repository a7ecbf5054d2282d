import type { Lifecycle } from "../../support/lifecycle.js";
import type { Logger } from "../../support/logger.js";
import { type Clock, SECOND } from "../../support/time.js";
import { type Db, isUnavailable } from "../db/database.js";
import { createTurns, NOBODY, sharesOf, type Turns } from "../fairness/turns.js";
import type { Change } from "../tenancy/change.js";
import { claim, type JobRow, putBack, queuesWithWork, remove, renew, takeTurn } from "./queue-table.js";
import { createRota, type Rota } from "./rota.js";

export interface Attempt {
  /** From 1. A run that was cut short by a crash counts. */
  readonly number: number;
  /** Aborted when the server stops. A job that then throws is run again at the next start. */
  readonly signal: AbortSignal;
}

/** What a job returns to be run again later. A failure that was foreseen needs no error in the log. */
export interface Retry {
  readonly retryIn: number;
}

export interface QueueOptions<Payload> {
  /** How many run at once on a node; 1 by default. */
  readonly concurrency?: number;
  /** Its jobs take turns by the account that added them, and not by age. */
  readonly byAccount?: boolean;
  /** Runs at least once, so it must be safe to repeat. One that throws is logged, and retried with back-off. */
  run(payload: Payload, attempt: Attempt): Promise<Retry | undefined>;
}

export interface Queue<Payload> {
  /**
   * Adds a job in the change's transaction. The payload is stored as plain JSON, so give it ids and no
   * secrets. Jobs with one key never run at once, and those that are due together run as one.
   */
  add(
    change: Pick<Change, "unfiltered" | "afterwards"> & Partial<Pick<Change, "caller">>,
    payload: Payload,
    options?: { key?: string; delay?: number },
  ): Promise<void>;
}

/** Background work that is stored with the change that needs it, and so survives a crash. */
export interface Jobs {
  queue<Payload extends object>(name: string, options: QueueOptions<Payload>): Queue<Payload>;
  /** Runs a task once per interval, on one node. A turn that fails is not made up. */
  recur(name: string, interval: number, task: (signal: AbortSignal) => Promise<unknown>): void;
  /** Called once everything is wired. */
  start(): void;
}

const POLL_INTERVAL = SECOND;
const backOff = (attempts: number): number => Math.min(2 ** attempts, 600) * SECOND;

export function createJobs(parts: { db: Db; clock: Clock; logger: Logger; lifecycle: Lifecycle }): Jobs {
  const { db, clock, logger, lifecycle } = parts;
  const queues = new Map<string, QueueOptions<object> & { rota: Rota; claims: Turns }>();
  const recurring: (() => void)[] = [];
  const leased = new Set<number>();
  const pending = new Set<Promise<unknown>>();
  const stopping = new AbortController();
  const { signal } = stopping;

  /** Runs work that nobody awaits but the stop. While the database is away, the next poll tries again. */
  function inBackground(name: string, work: Promise<unknown>): void {
    const tracked: Promise<unknown> = work
      .catch((err) => isUnavailable(err) || signal.aborted || logger.error({ err }, `${name} failed`))
      .finally(() => pending.delete(tracked));
    pending.add(tracked);
  }

  async function perform(job: JobRow, { run }: QueueOptions<object>): Promise<unknown> {
    try {
      const retry = await run(job.payload, { number: job.attempts, signal });
      return await (retry ? putBack(db, job, clock() + retry.retryIn, job.attempts) : remove(db, job));
    } catch (error) {
      if (signal.aborted) return putBack(db, job, clock(), job.attempts - 1);
      await putBack(db, job, clock() + backOff(job.attempts), job.attempts);
      throw error;
    }
  }

  async function workNext(name: string): Promise<void> {
    const queue = queues.get(name);
    // A claim that has yet to start will see all that this one would.
    if (!queue || queue.claims.waiting() > 0) return;
    const { rota, claims } = queue;
    const job = await claims.run(NOBODY, async () => {
      const preference = signal.aborted ? undefined : rota.preference();
      const claimed = preference && (await claim(db, name, clock(), preference));
      if (claimed) rota.began(claimed);
      return claimed;
    });
    if (!job) return;
    leased.add(job.id);
    wake(name);
    try {
      await perform(job, queue);
    } finally {
      rota.ended(job);
      leased.delete(job.id);
      wake(name);
    }
  }

  const wake = (name: string): void => inBackground(`The job ${name}`, workNext(name));

  async function poll(): Promise<void> {
    try {
      if (leased.size > 0) await renew(db, [...leased]);
      for (const name of await queuesWithWork(db, clock())) wake(name);
      for (const check of recurring) check();
    } catch (error) {
      if (!isUnavailable(error)) throw error;
    }
  }

  return {
    queue(name, options) {
      // One claim at a time, or idle workers would fill the pool while they wait for the queue's lock.
      const claims = createTurns({ what: "a job", atOnce: 1 });
      queues.set(name, { ...(options as QueueOptions<object>), rota: createRota(options), claims });
      return {
        async add(change, payload, { key, delay = 0 } = {}) {
          const run_at = new Date(clock() + delay);
          const shares =
            options.byAccount && change.caller ? sharesOf(change.caller.account.lineage) : undefined;
          await change.unfiltered
            .insertInto("jobs")
            .values({ queue: name, key, payload, run_at, shares })
            .execute();
          change.afterwards((committed) => committed && wake(name));
        },
      };
    },

    recur(name, interval, task) {
      let askAt = 0;
      let running = false;
      async function turn(): Promise<void> {
        const now = clock();
        const won = await takeTurn(db, name, now, interval);
        askAt = now + (won ? interval : interval / 10);
        if (won) await task(signal);
      }
      recurring.push(() => {
        if (running || signal.aborted || clock() < askAt) return;
        running = true;
        inBackground(
          name,
          turn().finally(() => (running = false)),
        );
      });
    },

    start() {
      // The poll is stopped last: it renews the leases of jobs that are still finishing.
      lifecycle.every(POLL_INTERVAL, "Looking for jobs", poll);
      lifecycle.onStop(async () => {
        stopping.abort();
        while (pending.size > 0) await Promise.all(pending);
      });
    },
  };
}

import type { JobRow, Preference } from "./queue-table.js";

const REMEMBERED = 256;

/** Whose job of one queue this node runs next. Jobs wait in the database, so `Turns` cannot hold them. */
export interface Rota {
  /** Undefined while every worker is busy. */
  preference(): Preference | undefined;
  began(job: JobRow): void;
  ended(job: JobRow): void;
}

/** By account, a queue has one worker more, for a family that has no job running. */
export function createRota({ concurrency = 1, byAccount = false }): Rota {
  const running = new Set<JobRow>();
  let served: string[] = [];

  function sendBack({ shares }: JobRow): void {
    served = [...served.filter((share) => !shares.includes(share)), ...shares].slice(-REMEMBERED);
  }

  return {
    preference() {
      if (running.size < concurrency) return { served, barred: [] };
      if (!byAccount || running.size > concurrency) return undefined;
      return { served, barred: [...running].map(({ shares }) => shares[0] ?? "") };
    },
    began(job) {
      running.add(job);
      sendBack(job);
    },
    ended(job) {
      running.delete(job);
      sendBack(job);
    },
  };
}

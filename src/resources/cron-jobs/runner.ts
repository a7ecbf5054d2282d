import type { CronJobRun } from "../../../gen/records.js";
import type { CronJobRow } from "./store.js";

export type Run = CronJobRun & {
  /** Digits, which sort as the runs began. */
  readonly stamp: string;
};

/** What the API needs of the machine that runs live jobs. */
export interface CronRunner {
  /** Resolves when the run ends, or with what there is after `waitMs`. */
  run(job: CronJobRow, waitMs: number): Promise<Run>;
  /** Newest first. */
  listRuns(job: CronJobRow): Promise<Run[]>;
  /** When each job last began, by its id. */
  lastRuns(jobs: readonly CronJobRow[]): Promise<Map<string, Date>>;
}

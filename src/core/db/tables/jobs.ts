import type { Generated } from "kysely";

interface Jobs {
  id: Generated<number>;
  queue: string;
  key: string | null;
  payload: object;
  run_at: Date;
  attempts: Generated<number>;
  leased_until: Date | null;
}

export interface JobTables {
  jobs: Jobs;
  recurring_tasks: { name: string; next_at: Date };
}

import { asRequest } from "../../contract/as-request.js";
import type { ImporterOf } from "../domains/importer.js";
import { addCronJob } from "./service.js";

export const cronJobImporter: ImporterOf<"cron_jobs"> = {
  moved: ({ command }, { rehome }) => ({ command: rehome(command) }),
  // A name that was cut from the command may end in a space, which a request's would lose.
  recomputed: ["task_name"],
  add({ change, domain }, { task_name, command, enabled, minute, hour, day_of_month, month, day_of_week }) {
    const job = { domain_id: domain.id, task_name, command, enabled };
    const schedule = { minute, hour, day_of_month, month, day_of_week };
    return addCronJob(change, asRequest("CronJobService", "createCronJob", { ...job, ...schedule }));
  },
};

import { asRequest } from "../../contract/as-request.js";
import type { ImporterOf } from "../domains/importer.js";
import { addJob } from "./write-job.js";

export const cronJobImporter: ImporterOf<"cron_jobs"> = {
  moved: ({ command }, { rehome }) => ({ command: rehome(command) }),
  // A name that was cut from the command may end in a space, which a request's would lose.
  recomputed: ["task_name"],
  add({ change, ...site }, row) {
    const { task_name, command, minute, hour, day_of_month, month, day_of_week } = row;
    const { enabled, email_on_error, email_recipient, timeout_seconds } = row;
    const job = { task_name, command, minute, hour, day_of_month, month, day_of_week };
    const options = { enabled, email_on_error, email_recipient, timeout_seconds };
    return addJob(change, site, asRequest("CronJobService", "createCronJob", { ...job, ...options }));
  },
};

import type { Module } from "../../core/module.js";
import { siteRowsOf } from "../domains/site-rows.js";
import { cronJobImporter } from "./imports.js";
import { cronJobService } from "./service.js";
import { cronJobs } from "./store.js";

export const cronJobsModule = {
  announces: [cronJobs],
  backup: [
    siteRowsOf(cronJobs, {
      imports: cronJobImporter,
      limit: "max_cron_jobs",
      feature: "cron_jobs_enabled",
      updatesAllBut: [],
    }),
  ],
  services: { CronJobService: cronJobService },
} satisfies Module;

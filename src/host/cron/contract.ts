import type { Failures } from "../wire/calls.js";
import { defineCall } from "../wire/calls.js";
import { account, listOf, record, text, uuid, type ValueOf } from "../wire/shapes.js";

export const job = record({
  id: uuid,
  account,
  schedule: text("five fields of a schedule", /[\d*][\w*,/-]*( [\w*,/-]+){4}/),
  /** The tenant's own. The agent never runs it: cron does, as the account's user. */
  command: text("one line", /\P{Cc}{1,998}/u),
});

export type Job = ValueOf<typeof job>;

/** Installs these jobs, and removes every other from the accounts' crontabs. */
export const SYNC_CRONTABS = defineCall<Failures>()("cron.sync", listOf(job));

import type { ChangeEvent } from "../../core/tenancy/change.js";

/** Whether the event updated one of these columns of a row of this kind. */
export const alters = ({ subject, row, before }: ChangeEvent, noun: string, ...columns: string[]): boolean =>
  subject.noun === noun && before !== undefined && columns.some((name) => before[name] !== row[name]);

/** Whether the event suspended an account or a domain, or lifted that. */
export const isSuspension = (event: ChangeEvent, noun: "account" | "domain"): boolean =>
  alters(event, noun, "status");

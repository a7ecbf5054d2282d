import { Cron } from "croner";
import { invalidField, quote } from "../../contract/api-error.js";

const FIELDS = {
  minute: { min: 0, max: 59, names: [] },
  hour: { min: 0, max: 23, names: [] },
  day_of_month: { min: 1, max: 31, names: [] },
  month: { min: 1, max: 12, names: "jan feb mar apr may jun jul aug sep oct nov dec".split(" ") },
  day_of_week: { min: 0, max: 7, names: "sun mon tue wed thu fri sat".split(" ") },
} satisfies Record<string, { min: number; max: number; names: string[] }>;

type FieldName = keyof typeof FIELDS;
export type Schedule = Record<FieldName, string>;

export const FIELD_NAMES = Object.keys(FIELDS) as FieldName[];
const ENTRY = /^(?:\*|(\d{1,2}|[a-z]{3})(?:-(\d{1,2}|[a-z]{3}))?)(?:\/(\d{1,2}))?$/;

/** Refuses what Debian's cron refuses, and what it accepts but reads otherwise than people mean it. */
function valuesOfEntry(entry: string, field: FieldName): number[] {
  const { min, max } = FIELDS[field];
  const names: readonly string[] = FIELDS[field].names;
  const refuse = (problem: string): Error => invalidField(field, `has ${quote(entry)}, ${problem}`);
  const numberOf = (text: string): number => {
    const number = names.includes(text) ? names.indexOf(text) + min : Number(text);
    if (number >= min && number <= max) return number;
    throw refuse(
      `but runs from ${min} to ${max}${names.length > 0 ? `, or ${names[0]} to ${names.at(-1)}` : ""}`,
    );
  };

  const match = ENTRY.exec(entry);
  if (!match) throw refuse("which is not *, a value, a range such as 1-5, or a step such as */2");
  const [, first, last, every] = match;
  if (first && !last && every) throw refuse(`but a step needs a range, such as ${first}-${max}/${every}`);
  const [from, to] = first ? [numberOf(first), numberOf(last ?? first)] : [min, max];
  if (from > to) throw refuse(`which runs backwards; write two ranges, or end this one at ${max}`);
  const [step, span] = [Number(every ?? 1), max - min + 1];
  if (step < 1 || step > span) throw refuse(`but a step must be from 1 to ${span}`);
  return Array.from({ length: Math.floor((to - from) / step) + 1 }, (_, index) => from + index * step);
}

export const valuesOf = (text: string, field: FieldName): number[] =>
  text.split(",").flatMap((entry) => valuesOfEntry(entry, field));

/** The five fields as a crontab has them. */
export const lineOf = (schedule: Schedule): string => FIELD_NAMES.map((field) => schedule[field]).join(" ");

/** In the server's time zone, as cron runs it. Undefined if the days never come. */
export function nextRun(schedule: Schedule, after: Date): Date | undefined {
  // croner gets plain lists of numbers, so that its own dialect plays no part.
  const lists = FIELD_NAMES.map((field) => valuesOf(schedule[field], field));
  // cron runs on a day that matches either day field, unless one of the two starts with a star, as "*/2" does.
  const domAndDow = schedule.day_of_month.startsWith("*") || schedule.day_of_week.startsWith("*");
  return new Cron(lists.join(" "), { domAndDow }).nextRun(after) ?? undefined;
}

/** Whether two ways to write a field mean the same, as "sun" and "7" do. */
export function meanTheSame(field: FieldName, one: string, other: string): boolean {
  function meaningOf(text: string): string {
    const values = valuesOf(text, field).map((value) => (field === "day_of_week" ? value % 7 : value));
    return `${field.startsWith("day") && text.startsWith("*")} ${[...new Set(values)].sort()}`;
  }
  return meaningOf(one) === meaningOf(other);
}

export function assertComes(schedule: Schedule, now: Date): void {
  if (nextRun(schedule, now)) return;
  throw invalidField(
    "day_of_month",
    `${quote(schedule.day_of_month)} never comes in month ${quote(schedule.month)}`,
  );
}

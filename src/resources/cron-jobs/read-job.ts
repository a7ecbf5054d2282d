// Reads a job's schedule and command as people write them: in five fields, in one, or as a crontab's line.
import { ApiError, invalidField, quote } from "../../contract/api-error.js";
import { FIELD_NAMES, meanTheSame, type Schedule, valuesOf } from "./schedule.js";

const NICKNAMES: Readonly<Record<string, string>> = {
  "@hourly": "0 * * * *",
  "@daily": "0 0 * * *",
  "@midnight": "0 0 * * *",
  "@weekly": "0 0 * * 0",
  "@monthly": "0 0 1 * *",
  "@yearly": "0 0 1 1 *",
  "@annually": "0 0 1 1 *",
};

/** No program has such a name, so a command that starts with one was meant to start with a schedule. */
const SCHEDULE_WORD = /^["'`]?(?:@|[\d*?][\d*?,/-]*(?: |$))/;
const DAY_WORD = /^(?:sun|mon|tue|wed|thu|fri|sat)(?:[ ,-]|$)/i;
/** /etc/crontab has a user between the schedule and the command. */
const USUAL_USERS = ["root", "www-data", "nobody"];

type Given = Partial<Schedule> & { readonly schedule: string; readonly command?: string | undefined };

export interface Read {
  /** The fields that the request sets. */
  readonly schedule: Partial<Schedule>;
  readonly command: string | undefined;
}

interface Context {
  readonly username: string;
  warn(text: string): void;
}

const tidy = (text: string): string => text.replace(/ *, */g, ",");

/** Five fields or a nickname, which came in the request's field `source`. */
function readWhole(text: string, source: string): Schedule {
  const refuse = (problem: string): Error =>
    invalidField(source, `has the schedule ${quote(text)}${problem}`);
  if (text === "@reboot") throw refuse(", which is not offered: a job runs at set times");
  if (text.startsWith("@") && !NICKNAMES[text])
    throw refuse(`, which is none of ${Object.keys(NICKNAMES).join(", ")}`);
  const words = tidy(NICKNAMES[text] ?? text).split(/ +/);
  if (words.length !== FIELD_NAMES.length)
    throw refuse(`, but a schedule has five fields (${FIELD_NAMES.join(", ")}), not ${words.length}`);
  const schedule = Object.fromEntries(FIELD_NAMES.map((field, at) => [field, words[at]])) as Schedule;
  try {
    for (const field of FIELD_NAMES) valuesOf(schedule[field], field);
  } catch (error) {
    throw error instanceof ApiError ? refuse(`, whose ${error.details}`) : error;
  }
  return schedule;
}

function splitLine(line: string, { username }: Context): { schedule?: Schedule; command: string } {
  if (line.startsWith("#"))
    throw invalidField("command", "starts with #, so it is a comment and would do nothing");
  if (!SCHEDULE_WORD.test(line)) return { command: line };
  const [start = ""] = (line.startsWith("@") ? /^[^ ]+/ : /^(?:[^ ]+ *){1,5}/).exec(line) ?? [];
  const command = line.slice(start.length).trim();
  const [word = ""] = command.split(" ");
  const refuse = (problem: string): Error => invalidField("command", `starts with a schedule, ${problem}`);
  if (SCHEDULE_WORD.test(command) || DAY_WORD.test(command))
    throw refuse(`which goes on with ${quote(word)}: cron has five fields, and none for seconds or years`);
  const schedule = readWhole(start.trim().toLowerCase(), "command");
  if (word === "" || word.startsWith("#")) throw refuse("and has no command after it");
  if ([...USUAL_USERS, username].includes(word))
    throw refuse(`and then names the user ${quote(word)}: leave that out, as a job runs as its account`);
  // To cron, a bare % ends the command and \\ is one backslash. Few who write them mean that.
  if (/(?<!\\)%|\\\\/.test(command))
    throw refuse(
      "and has a bare % or a \\\\, which a crontab and a shell read differently: send schedule apart",
    );
  return { schedule, command };
}

/** A crontab escapes every %, so a command that escapes only some is not known to come from one. */
function unescapePercents(command: string, { warn }: Context): string {
  const tokens: string[] = command.match(/\\.|%/g) ?? [];
  if (!tokens.includes("\\%")) return command;
  if (tokens.includes("%"))
    throw invalidField("command", "has both a bare % and a crontab's escape \\%: a % needs no escaping here");
  warn("In command, a crontab's \\% was read as %, which needs no escaping here");
  return command.replace(/\\./g, (pair) => (pair === "\\%" ? "%" : pair));
}

/** The five fields alone, with no other way to write them. */
export function readFields(given: Partial<Schedule>): Partial<Schedule> {
  const sent = FIELD_NAMES.filter((field) => given[field] !== undefined);
  return Object.fromEntries(sent.map((field) => [field, tidy(given[field] as string)]));
}

/** A schedule may come in several places at once, if they agree. */
export function readJob(given: Given, context: Context): Read {
  const line = given.command === undefined ? undefined : splitLine(given.command, context);
  const fields = readFields(given);
  const wholes = new Map<string, Schedule>();
  if (given.schedule) wholes.set("schedule", readWhole(given.schedule, "schedule"));
  if (line?.schedule) wholes.set("command", line.schedule);
  if (fields.minute && /^@|^\S+( +\S+){4}$/.test(fields.minute)) {
    wholes.set("minute", readWhole(fields.minute, "minute"));
    delete fields.minute;
  }
  const schedule = { ...fields };
  const sources: Partial<Schedule> = {};
  for (const [source, whole] of wholes) {
    for (const field of FIELD_NAMES) {
      const known = schedule[field] ?? whole[field];
      if (!meanTheSame(field, known, whole[field])) {
        const other = `${sources[field] ?? `the field ${field}`} has ${quote(known)}`;
        throw invalidField(
          source,
          `has a schedule whose ${field} is ${quote(whole[field])}, but ${other}: send one of them`,
        );
      }
      if (schedule[field] === undefined) sources[field] = source;
      schedule[field] = known;
    }
  }
  return { schedule, command: line && unescapePercents(line.command, context) };
}

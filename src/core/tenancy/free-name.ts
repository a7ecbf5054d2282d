import { sql } from "kysely";
import { defineStatement, type Statement } from "../db/statement.js";
import type { Change } from "./change.js";

const advisoryLock = (lock: string): Statement<{ name: string }, unknown> =>
  defineStatement((db, { name }) =>
    db.selectNoFrom(sql`${sql.raw(lock)}(hashtextextended(${name}, 0))`.as("held")),
  );

const exclusive = advisoryLock("pg_advisory_xact_lock");
const shared = advisoryLock("pg_advisory_xact_lock_shared");

/** Makes other changes that choose or check this name wait until this one ends. */
export async function lockName(change: Change, name: string): Promise<void> {
  await exclusive.run(change.unfiltered, { name });
}

/** Holds off `lockName`, from the change's next query on. Changes that share a name do not wait for each other. */
export async function shareName(change: Change, name: string): Promise<void> {
  await shared.queue(change.unfiltered, { name });
}

/** The wanted name, or it with the lowest number that makes it free, cut to fit. */
export function firstFreeName(
  wanted: string,
  taken: readonly string[],
  maxLength: number,
  joiner = "",
): string {
  const used = new Set(taken);
  let name = wanted;
  for (let number = 2; used.has(name); number++) {
    const suffix = `${joiner}${number}`;
    name = wanted.slice(0, maxLength - suffix.length) + suffix;
  }
  return name;
}

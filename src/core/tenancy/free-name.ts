import { sql } from "kysely";
import type { Change } from "./change.js";

/** Makes other changes that choose or check this name wait until this one ends. */
export async function lockName(change: Change, name: string): Promise<void> {
  await sql`select pg_advisory_xact_lock(hashtextextended(${name}, 0))`.execute(change.unfiltered);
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

import { createHash } from "node:crypto";
import type { Db } from "../../core/db/database.js";
import type { Logger } from "../../support/logger.js";
import { type Clock, DAY, SECOND } from "../../support/time.js";

/** Nothing about a subject may be sent before `until`. */
export class Held extends Error {
  readonly until: number;

  constructor(reason: string, until: number) {
    super(`The certificate authority asks to wait until ${new Date(until).toISOString()}: ${reason}`);
    this.until = until;
  }
}

/** The waits that the authority has asked for. They are in the database, so they bind every node and restart. */
export interface Holds {
  /** By subject: a name, `setOf` some names, or EVERYTHING. */
  on(subjects: readonly string[]): Promise<Map<string, Held>>;
  assertNone(subject: string): Promise<void>;
  add(subject: string, reason: string, wait: number): Promise<Held>;
}

export const EVERYTHING = "*";
export const setOf = (names: readonly string[]): string =>
  `set ${createHash("sha256").update(names.toSorted().join()).digest("hex")}`;

/** Let's Encrypt's longest limits last a week. */
export const LONGEST_HOLD = 8 * DAY;

/** The authority's words, fit to be stored and shown to a customer. A link's query can be the account's secret. */
export const printable = (text: string): string =>
  text
    .replace(/(https?:[^\s?]+)\?jwt=\S+/g, "$1")
    .replace(/\p{Cc}/gu, " ")
    .slice(0, 2000)
    .toWellFormed();

export function createHolds(parts: { db: Db; clock: Clock; logger: Logger }, directory: string): Holds {
  const { db, clock, logger } = parts;

  async function on(subjects: readonly string[]): Promise<Map<string, Held>> {
    const rows = await db
      .selectFrom("acme_holds")
      .selectAll()
      .where("directory", "=", directory)
      .where("subject", "in", subjects)
      .where("until", ">", new Date(clock()))
      .execute();
    return new Map(rows.map(({ subject, reason, until }) => [subject, new Held(reason, until.getTime())]));
  }

  return {
    on,
    async assertNone(subject) {
      for (const held of (await on([subject])).values()) throw held;
    },
    async add(subject, said, wait) {
      const until = new Date(clock() + Math.min(Math.max(wait, SECOND), LONGEST_HOLD));
      const reason = printable(said);
      logger.warn({ subject, until, reason: said }, "The certificate authority asks to wait");
      await db.deleteFrom("acme_holds").where("until", "<", new Date(clock())).execute();
      await db
        .insertInto("acme_holds")
        .values({ directory, subject, until, reason })
        .onConflict((conflict) =>
          conflict
            .columns(["directory", "subject"])
            .doUpdateSet({ until, reason })
            .where("acme_holds.until", "<", until),
        )
        .execute();
      return new Held(reason, until.getTime());
    },
  };
}

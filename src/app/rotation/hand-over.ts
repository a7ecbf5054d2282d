import { setTimeout as sleep } from "node:timers/promises";
import type { Generated } from "kysely";
import { sql } from "kysely";
import type { Db } from "../../core/db/database.js";
import { SECOND } from "../../support/time.js";
import { closeEnvelope } from "./envelope.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    master_key_holders: {
      id: string;
      name: string;
      public_key: Buffer;
      holds: number;
      seals: number;
      envelope: Buffer | null;
      envelope_version: number | null;
      seen_at: Generated<Date>;
    };
  }
}

const PATIENCE = 10 * SECOND;

export interface Change {
  readonly version: number;
  readonly newKey: Buffer;
  readonly oldKey: Buffer;
}

/**
 * Leaves the new key for every server process, and waits until each `holds` it or `seals` with it. Those
 * that do not answer are added to `silent`, by id, and are not waited for again. Their envelopes stay.
 */
export async function handOver(
  db: Db,
  { version, newKey, oldKey }: Change,
  until: "holds" | "seals",
  silent: Map<string, string>,
): Promise<void> {
  const deadline = performance.now() + PATIENCE;
  for (;;) {
    const behind = await db
      .selectFrom("master_key_holders")
      .selectAll()
      .select(sql<boolean>`seen_at > now() - interval '2 hours'`.as("may_be_alive"))
      .where(until, "<", version)
      .execute();
    for (const { id, public_key, envelope_version } of behind) {
      if (envelope_version === version) continue;
      await db
        .updateTable("master_key_holders")
        .set({ envelope: closeEnvelope(newKey, public_key, oldKey), envelope_version: version })
        .where("id", "=", id)
        .execute();
    }
    const awaited = behind.filter(({ id, may_be_alive }) => may_be_alive && !silent.has(id));
    if (awaited.length === 0) return;
    if (performance.now() > deadline) for (const { id, name } of awaited) silent.set(id, name);
    await sleep(100);
  }
}

import { type RawBuilder, sql } from "kysely";
import { ApiError } from "../../contract/api-error.js";
import { createBatcher } from "../../core/db/batcher.js";
import type { Db } from "../../core/db/database.js";
import { defineStatement } from "../../core/db/statement.js";
import { unnest } from "../../core/db/unnest.js";
import type { Core } from "../../core/module.js";
import { ceilTo, MINUTE } from "../../support/time.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    write_nonces: { key_id: string; nonce: string; expires_at: Date };
  }
}

export interface UsedNonce {
  readonly keyId: string;
  readonly nonce: string;
  /** When the request's timestamp becomes too old, after which a replay fails anyway. */
  readonly expiresAt: number;
}

export interface Nonces {
  /** Whether this is the nonce's first use. */
  claim(used: UsedNonce): Promise<boolean>;
  /** Stores a write's nonce in the write's transaction, so that no crash can separate the two. */
  store(transaction: Db, used: UsedNonce): Promise<unknown>;
  /** For a write that did not commit: a replay after a restart might. */
  storeLater(used: UsedNonce): void;
}

export const nonceReused = (): ApiError =>
  new ApiError("NONCE_REUSED", "Sign each request with a new X-Nonce");

export function asTable(nonces: readonly UsedNonce[]): RawBuilder<unknown> {
  return unnest(nonces, {
    key_id: ["uuid", (used) => used.keyId],
    nonce: ["text", (used) => used.nonce],
    expires_ms: ["float8", (used) => used.expiresAt],
  });
}

function insert(db: Db, nonces: readonly UsedNonce[]): Promise<unknown> {
  return sql`
    insert into write_nonces select key_id, nonce, to_timestamp(max(expires_ms) / 1000) from ${asTable(nonces)} group by 1, 2
    on conflict (key_id, nonce) do update set expires_at = excluded.expires_at
  `.execute(db);
}

const insertOne = defineStatement<{ keyId: string; nonce: string; expires_at: Date }>(
  (db, { keyId, nonce, expires_at }) =>
    db
      .insertInto("write_nonces")
      .values({ key_id: keyId, nonce, expires_at })
      .onConflict((conflict) => conflict.columns(["key_id", "nonce"]).doUpdateSet({ expires_at })),
);

/** Checks nonces in memory. Those of writes are also stored, and loaded again at the next start. */
export async function loadNonces(
  parts: Pick<Core, "db" | "clock" | "lifecycle" | "logger">,
): Promise<Nonces> {
  const { db, clock, lifecycle } = parts;
  // Grouped by the minute in which they expire, so that forgetting them costs nothing per nonce.
  const byExpiry = new Map<number, Set<string>>();

  function claim({ keyId, nonce, expiresAt }: UsedNonce): boolean {
    const name = keyId + nonce;
    for (const names of byExpiry.values()) if (names.has(name)) return false;
    const minute = ceilTo(expiresAt, MINUTE);
    byExpiry.set(minute, (byExpiry.get(minute) ?? new Set<string>()).add(name));
    return true;
  }

  const stored = await db
    .selectFrom("write_nonces")
    .selectAll()
    .where("expires_at", ">", new Date(clock()))
    .execute();
  for (const row of stored)
    claim({ keyId: row.key_id, nonce: row.nonce, expiresAt: row.expires_at.getTime() });

  lifecycle.every(MINUTE, "Forgetting old nonces", () => {
    for (const minute of byExpiry.keys()) if (minute < clock()) byExpiry.delete(minute);
    return db.deleteFrom("write_nonces").where("expires_at", "<", new Date(clock())).execute();
  });
  return {
    claim: async (used) => claim(used),
    store: (transaction, used) =>
      insertOne.run(transaction, { ...used, expires_at: new Date(used.expiresAt) }),
    storeLater: createBatcher<UsedNonce>("nonces", (batch) => insert(db, batch), parts).add,
  };
}

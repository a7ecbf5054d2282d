import { sql } from "kysely";
import type { Db } from "../../core/db/database.js";
import { asTable, type UsedNonce } from "../keys/nonces.js";

async function insertUnused(db: Db, nonces: readonly UsedNonce[]): Promise<Set<string>> {
  // In order, so that two nodes with the same nonces cannot deadlock.
  const { rows } = await sql<{ name: string }>`
    insert into write_nonces select key_id, nonce, to_timestamp(expires_ms / 1000) from ${asTable(nonces)} order by 1, 2
    on conflict do nothing returning key_id || nonce as name
  `.execute(db);
  return new Set(rows.map(({ name }) => name));
}

/**
 * Claims a write's nonce in PostgreSQL, before the write runs. Redis cannot be the judge: another node
 * may be cut off from it. One query runs at a time, for all the nonces that are waiting.
 */
export function createWriteNonces(db: Db): (used: UsedNonce) => Promise<boolean> {
  let running: Promise<unknown> = Promise.resolve();
  let next: { nonces: UsedNonce[]; claimed: Promise<Set<string>> } | undefined;

  return async (used) => {
    if (!next) {
      const nonces: UsedNonce[] = [];
      const claimed = running.then(() => {
        next = undefined;
        return insertUnused(db, nonces);
      });
      running = claimed.catch(() => {});
      next = { nonces, claimed };
    }
    next.nonces.push(used);
    return (await next.claimed).delete(used.keyId + used.nonce);
  };
}

import { randomUUID } from "node:crypto";
import type { PlainRecord } from "../../contract/read-request.js";
import type { Db } from "../../core/db/database.js";
import type { Core } from "../../core/module.js";
import { DAY, HOUR } from "../../support/time.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    idempotent_replies: {
      id: string;
      key_id: string;
      idempotency_key: string;
      reply_sealed: Buffer;
      created_at: Date;
    };
  }
}

const TABLE = "idempotent_replies";

/** Both parts are encrypted: a reply can hold a secret, and a fingerprint covers any password sent. */
export interface StoredReply {
  readonly fingerprint: string;
  readonly reply: PlainRecord;
  readonly warnings?: readonly string[];
}

export interface IdempotentReplies {
  find(keyId: string, idempotencyKey: string): Promise<StoredReply | undefined>;
  /** False if another request stored a reply first. */
  store(transaction: Db, keyId: string, idempotencyKey: string, stored: StoredReply): Promise<boolean>;
}

export function createIdempotentReplies(
  parts: Pick<Core, "db" | "vault" | "clock" | "lifecycle">,
): IdempotentReplies {
  const { db, vault, clock, lifecycle } = parts;
  const cutOff = (): Date => new Date(clock() - DAY);
  lifecycle.every(HOUR, "Forgetting old replies", () =>
    db.deleteFrom(TABLE).where("created_at", "<=", cutOff()).execute(),
  );

  return {
    async find(keyId, idempotencyKey) {
      const row = await db
        .selectFrom(TABLE)
        .select(["id", "reply_sealed"])
        .where("key_id", "=", keyId)
        .where("idempotency_key", "=", idempotencyKey)
        .where("created_at", ">", cutOff())
        .executeTakeFirst();
      return row && JSON.parse(vault.open(row.reply_sealed, { table: TABLE, id: row.id }));
    },

    async store(transaction, keyId, idempotencyKey, stored) {
      // A key that has just deleted itself can send no repeat.
      const key = await transaction
        .selectFrom("api_keys")
        .select("id")
        .where("id", "=", keyId)
        .executeTakeFirst();
      if (!key) return true;
      const id = randomUUID();
      const reply_sealed = vault.seal(JSON.stringify(stored), { table: TABLE, id });
      const fresh = { id, reply_sealed, created_at: new Date(clock()) };
      const { numInsertedOrUpdatedRows } = await transaction
        .insertInto(TABLE)
        .values({ ...fresh, key_id: keyId, idempotency_key: idempotencyKey })
        .onConflict((conflict) =>
          conflict
            .columns(["key_id", "idempotency_key"])
            .doUpdateSet(fresh)
            .where(`${TABLE}.created_at`, "<=", cutOff()),
        )
        .executeTakeFirstOrThrow();
      return numInsertedOrUpdatedRows === 1n;
    },
  };
}

import { generateKeyPairSync, randomUUID } from "node:crypto";
import type { Db } from "../../core/db/database.js";
import type { Vault } from "../../core/secrets/vault.js";
import type { Receipt } from "./acme-order.js";

/** What the nodes share of their dealings with one authority. `id` is an application's. */
export interface AcmeStore {
  /** The first to be stored wins. */
  accountKey(): Promise<string>;
  publish(id: string, token: string, answer: string): Promise<unknown>;
  keep(id: string, receipt: Receipt): Promise<unknown>;
  receipt(id: string): Promise<Receipt | undefined>;
}

const newKey = (): string =>
  generateKeyPairSync("ec", { namedCurve: "P-256" })
    .privateKey.export({ type: "pkcs8", format: "pem" })
    .toString();

export function createAcmeStore({ db, vault }: { db: Db; vault: Vault }, directory: string): AcmeStore {
  return {
    async accountKey() {
      const table = "acme_accounts";
      const id = randomUUID();
      const row = await db
        .insertInto(table)
        .values({ id, directory, private_key_sealed: vault.seal(newKey(), { table, id }) })
        .onConflict((conflict) => conflict.column("directory").doUpdateSet({ directory }))
        .returningAll()
        .executeTakeFirstOrThrow();
      return vault.open(row.private_key_sealed, { table, id: row.id });
    },

    publish: (order_id, token, answer) =>
      db
        .insertInto("acme_challenges")
        .values({ order_id, token, answer })
        .onConflict((conflict) => conflict.doNothing())
        .execute(),

    keep(id, { url, private_key }) {
      const table = "acme_receipts";
      const values = { directory, url, private_key_sealed: vault.seal(private_key, { table, id }) };
      return db
        .insertInto(table)
        .values({ id, ...values })
        .onConflict((conflict) => conflict.column("id").doUpdateSet(values))
        .execute();
    },

    async receipt(id) {
      const table = "acme_receipts";
      const query = db.selectFrom(table).selectAll().where("id", "=", id).where("directory", "=", directory);
      const row = await query.executeTakeFirst();
      return row && { url: row.url, private_key: vault.open(row.private_key_sealed, { table, id }) };
    },
  };
}

/** Drops what was kept for an application that has ended. */
export async function forgetApplication(db: Db, id: string): Promise<void> {
  await db.deleteFrom("acme_challenges").where("order_id", "=", id).execute();
  await db.deleteFrom("acme_receipts").where("id", "=", id).execute();
}

import { createHash } from "node:crypto";
import { invalidField } from "../../contract/api-error.js";
import type { Vault } from "../../core/secrets/vault.js";
import { type MysqlUserRow, mysqlUsers } from "./store.js";

const sha1 = (data: string | Buffer): Buffer => createHash("sha1").update(data).digest();

/** PHP's driver can log in to MariaDB only by mysql_native_password. */
export const hashMysqlPassword = (password: string): string =>
  `*${sha1(sha1(password)).toString("hex").toUpperCase()}`;

export function readMysqlHash(hash: unknown): string {
  if (typeof hash === "string" && /^\*[\dA-F]{40}$/.test(hash)) return hash;
  throw invalidField("password_hash_sealed", "must hold a hash of mysql_native_password");
}

/** The hash is fast and has no salt. Sealed, it gives a copy of our database nothing to guess against. */
export function sealMysqlHash(vault: Vault, id: string, hash: string): Buffer {
  return vault.seal(hash, { table: mysqlUsers.table, id });
}

/** What follows `IDENTIFIED BY PASSWORD`. */
export function openMysqlHash(vault: Vault, user: Pick<MysqlUserRow, "id" | "password_hash_sealed">): string {
  return vault.open(user.password_hash_sealed, { table: mysqlUsers.table, id: user.id });
}

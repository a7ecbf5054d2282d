import { createHash } from "node:crypto";
import type { Vault } from "../../core/secrets/vault.js";
import { type MysqlUserRow, mysqlUsers } from "./store.js";

const sha1 = (data: string | Buffer): Buffer => createHash("sha1").update(data).digest();

/**
 * PHP's driver can log in to MariaDB only by mysql_native_password, whose hash is fast and has no
 * salt. So the hash is sealed, and a copy of our database gives nothing to guess against.
 */
export function sealMysqlPassword(vault: Vault, id: string, password: string): Buffer {
  const hash = `*${sha1(sha1(password)).toString("hex").toUpperCase()}`;
  return vault.seal(hash, { table: mysqlUsers.table, id });
}

/** What follows `IDENTIFIED BY PASSWORD`. */
export function openMysqlHash(vault: Vault, user: Pick<MysqlUserRow, "id" | "password_hash_sealed">): string {
  return vault.open(user.password_hash_sealed, { table: mysqlUsers.table, id: user.id });
}

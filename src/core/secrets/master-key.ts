import { randomBytes } from "node:crypto";
import { join } from "node:path";
import type { Generated } from "kysely";
import { type Selectable, sql } from "kysely";
import { OperatorError } from "../../support/errors.js";
import { readTextFileIfAny, writePrivateFile } from "../../support/private-file.js";
import type { Db } from "../db/database.js";
import type { Tables } from "../db/tables.js";
import { createKeyring, type Keyring } from "./keyring.js";
import { fingerprintOf, MASTER_KEY_BYTES } from "./vault.js";

/** An offered key has sealed nothing yet. The newest active key seals. A retired one opens nothing. */
export type MasterKeyState = "offered" | "active" | "retired";

declare module "../db/tables.js" {
  interface Tables {
    master_keys: { version: number; fingerprint: Buffer; state: Generated<MasterKeyState> };
  }
}

export interface KeySource {
  readonly masterKey: string | undefined;
  readonly dataDir: string;
}

export type StoredKey = Selectable<Tables["master_keys"]>;

export const KEY_SETTING = "PANELGATE_MASTER_KEY";
export const keyFileIn = (dataDir: string): string => join(dataDir, "master.key");
export const placeOfKeys = ({ masterKey, dataDir }: KeySource): string =>
  masterKey === undefined ? keyFileIn(dataDir) : KEY_SETTING;

const linesOf = (keys: readonly Buffer[]): string =>
  keys.map((key) => `${key.toString("base64")}\n`).join("");

export const isKeyOf = (stored: Pick<StoredKey, "fingerprint">, key: Buffer): boolean =>
  fingerprintOf(key).equals(stored.fingerprint);

/** The configured keys, in any order. There are two while a rotation lasts. */
export async function readMasterKeys(source: KeySource): Promise<Buffer[]> {
  const text = source.masterKey ?? (await readTextFileIfAny(keyFileIn(source.dataDir)));
  if (text === undefined) return [];
  return (text.match(/[^\s,]+/g) ?? [""]).map((word) => {
    if (/^[\w+/-]{43}=?$/.test(word)) return Buffer.from(word, "base64");
    throw new OperatorError(
      `The master key in ${placeOfKeys(source)} is not base64 of 32 bytes (openssl rand -base64 32).`,
    );
  });
}

/** Newest first. A database that awaits its migrations has one key, and no column for its state. */
export async function readStoredKeys(db: Db): Promise<StoredKey[]> {
  const rows = await db.selectFrom("master_keys").selectAll().orderBy("version", "desc").execute();
  return rows.map((row) => ({ ...row, state: row.state ?? "active" }));
}

/** Processes that share a data folder take turns at its key file. */
export function withKeysLocked<Result>(db: Db, work: (transaction: Db) => Promise<Result>): Promise<Result> {
  return db.transaction().execute(async (transaction) => {
    await sql`lock table master_keys in exclusive mode`.execute(transaction);
    return work(transaction);
  });
}

function missingKey(
  stored: readonly StoredKey[],
  given: readonly Buffer[],
  source: KeySource,
): OperatorError {
  const [file, place] = [keyFileIn(source.dataDir), placeOfKeys(source)];
  if (given.length === 0)
    return new OperatorError(`This database needs its master key: restore ${file}, or set ${KEY_SETTING}.`);
  const known = stored.find((row) => given.some((key) => isKeyOf(row, key)));
  if (!known)
    return new OperatorError(`The master key in ${place} is not the one that this database was set up with.`);
  return new OperatorError(
    known.state === "retired"
      ? `The master key in ${place} has been rotated out: put the new one there.`
      : `A rotation of the master key is unfinished: ${place} needs both the new key and the old.`,
  );
}

/** Undefined for a database that has no master key yet. Refuses unless every secret would open. Reads only. */
export async function openKeyring(db: Db, source: KeySource): Promise<Keyring | undefined> {
  // A key is in the file before the database names it, and leaves the file after it is retired.
  const givenBefore = await readMasterKeys(source);
  const stored = await readStoredKeys(db);
  const given = [...givenBefore, ...(await readMasterKeys(source))];

  const keys = new Map<number, Buffer>();
  for (const row of stored) {
    const key = given.find((candidate) => isKeyOf(row, candidate));
    if (key && row.state !== "retired") keys.set(row.version, key);
    else if (row.state === "active") throw missingKey(stored, given, source);
  }
  const sealing = stored.find(({ state }) => state === "active");
  return sealing && createKeyring(keys, sealing.version);
}

/** Gives a new database its master key, generating one into the data folder if none is configured. */
export function createFirstKey(db: Db, source: KeySource): Promise<void> {
  return withKeysLocked(db, async (transaction) => {
    if ((await readStoredKeys(transaction)).length > 0) return;
    const [configured] = await readMasterKeys(source);
    const key = configured ?? randomBytes(MASTER_KEY_BYTES);
    if (!configured) await writePrivateFile(keyFileIn(source.dataDir), linesOf([key]));
    await transaction
      .insertInto("master_keys")
      .values({ version: 1, fingerprint: fingerprintOf(key) })
      .execute();
  });
}

/** Adds a key to the data folder's file, and moves retired ones to files of their own. It never loses one. */
export async function updateKeyFile(db: Db, source: KeySource, added?: Buffer): Promise<void> {
  if (source.masterKey !== undefined) return;
  const file = keyFileIn(source.dataDir);
  await withKeysLocked(db, async (transaction) => {
    const before = await readMasterKeys(source);
    const retired = (await readStoredKeys(transaction)).filter(({ state }) => state === "retired");
    const after = added && !before.some((key) => key.equals(added)) ? [added] : [];
    for (const key of before) {
      const row = retired.find((candidate) => isKeyOf(candidate, key));
      if (row) await writePrivateFile(`${file}.retired-${row.version}`, linesOf([key]));
      else after.push(key);
    }
    if (after.length > 0 && linesOf(after) !== linesOf(before)) await writePrivateFile(file, linesOf(after));
  });
}

import { randomBytes } from "node:crypto";
import { stat } from "node:fs/promises";
import type { Db } from "../../core/db/database.js";
import type { Keyring } from "../../core/secrets/keyring.js";
import type { MasterKeyState } from "../../core/secrets/master-key.js";
import {
  isKeyOf,
  KEY_SETTING,
  type KeySource,
  keyFileIn,
  openKeyring,
  readMasterKeys,
  readStoredKeys,
  type StoredKey,
  updateKeyFile,
} from "../../core/secrets/master-key.js";
import { fingerprintOf, MASTER_KEY_BYTES } from "../../core/secrets/vault.js";
import { OperatorError } from "../../support/errors.js";
import { type Change, handOver } from "./hand-over.js";
import { findSealedColumns, refuseEarlierKeys, reseal } from "./sealed-columns.js";

const setState = (db: Db, versions: number[], state: MasterKeyState): Promise<unknown> =>
  db.updateTable("master_keys").set({ state }).where("version", "in", versions).execute();

/** A configured key that the database does not know, or else one that is generated and saved first. */
async function chooseNewKey(db: Db, stored: readonly StoredKey[], source: KeySource): Promise<Buffer> {
  const given = await readMasterKeys(source);
  const unknown = given.find((key) => !stored.some((row) => isKeyOf(row, key)));
  if (unknown) return unknown;
  if (source.masterKey !== undefined) {
    throw new OperatorError(
      `No rotation is unfinished, and ${KEY_SETTING} has no new key: set it to NEW,CURRENT ` +
        "(openssl rand -base64 32), here and for every server.",
    );
  }
  const generated = randomBytes(MASTER_KEY_BYTES);
  await updateKeyFile(db, source, generated);
  return generated;
}

/** Takes up the unfinished rotation, or begins one. */
async function begin(
  db: Db,
  source: KeySource,
): Promise<{ keyring: Keyring; change: Change; earlier: number }> {
  const keyring = (await openKeyring(db, source)) as Keyring;
  const stored = await readStoredKeys(db);
  const [newest, earlier] = stored.filter(({ state }) => state !== "retired") as [StoredKey, StoredKey?];
  const newKey = keyring.keys.get(newest.version);
  if (earlier && newKey) {
    const oldKey = keyring.keys.get(earlier.version) as Buffer;
    return { keyring, change: { version: newest.version, newKey, oldKey }, earlier: earlier.version };
  }
  const fingerprint = fingerprintOf(await chooseNewKey(db, stored, source));
  // Offered by a run whose key this one lacks. It has sealed nothing.
  if (earlier) await setState(db, [newest.version], "retired");
  const version = (stored[0] as StoredKey).version + 1;
  await db.insertInto("master_keys").values({ version, fingerprint, state: "offered" }).execute();
  return begin(db, source);
}

/** Root would leave a key file that the server cannot read. */
async function refuseOtherUser({ masterKey, dataDir }: KeySource): Promise<void> {
  if (masterKey !== undefined) return;
  const { uid } = await stat(keyFileIn(dataDir));
  if (uid !== process.getuid?.())
    throw new OperatorError(`Run this as the server's user, who owns ${keyFileIn(dataDir)} (uid ${uid}).`);
}

/** Each step can be repeated, and after each the configured keys open everything. */
export async function rotateMasterKey(db: Db, source: KeySource, say: (line: string) => void): Promise<void> {
  await refuseOtherUser(source);
  const { keyring, change, earlier } = await begin(db, source);
  const { version } = change;
  const silent = new Map<string, string>();

  say(`Handing master key ${version} to the running servers.`);
  await handOver(db, change, "holds", silent);
  await setState(db, [version], "active");
  await handOver(db, change, "seals", silent);
  for (const name of silent.values()) say(`No answer from ${name}. If it still runs, it gets the key later.`);

  keyring.sealing = version;
  for (const target of await findSealedColumns(db)) {
    // Before the refusal too, since a request may copy a sealed value from one column to another.
    const count = await reseal(db, keyring, target);
    if (count > 0) say(`Encrypted ${count} in ${target.table}.${target.column} again.`);
  }
  for (const target of await findSealedColumns(db)) {
    await refuseEarlierKeys(db, target, version);
    await reseal(db, keyring, target);
  }

  await setState(db, [earlier], "retired");
  await updateKeyFile(db, source);
  say(`Master key ${version} is in use, and key ${earlier} opens nothing in the database.`);
  const file = keyFileIn(source.dataDir);
  say(
    source.masterKey === undefined
      ? `Keep a copy of ${file}. The old key, which earlier dumps need, is in ${file}.retired-${earlier}.`
      : `Take the old key out of ${KEY_SETTING}, and keep it for as long as you keep earlier backups.`,
  );
}

import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import { sql } from "kysely";
import { type Db, isUnavailable } from "../../core/db/database.js";
import type { Core } from "../../core/module.js";
import type { Keyring } from "../../core/secrets/keyring.js";
import {
  KEY_SETTING,
  type KeySource,
  openKeyring,
  updateKeyFile,
  withKeysLocked,
} from "../../core/secrets/master-key.js";
import { SECOND } from "../../support/time.js";
import { createKeyPair, openEnvelope } from "./envelope.js";

export interface Following {
  /** Gets what the setting would have to be from now on, when the key comes from there. */
  readonly onMasterKey?: ((setting: string) => unknown) | undefined;
}

interface Parts extends Following, Pick<Core, "db" | "logger" | "lifecycle"> {
  readonly settings: KeySource;
}

interface News {
  readonly newest_active: number;
  readonly retired: number;
  readonly is_registered: boolean;
  readonly envelope: Buffer | null;
  readonly envelope_version: number | null;
}

async function readNews(db: Db, id: string): Promise<News> {
  const { rows } = await sql<News>`
    select (select max(version) from master_keys where state = 'active') as newest_active,
      (select count(*) from master_keys where state = 'retired') as retired,
      coalesce(seen_at > now() - interval '1 hour', false) as is_registered, envelope, envelope_version
    from (select) as one left join master_key_holders on id = ${id}
  `.execute(db);
  return rows[0] as News;
}

function ignoreOutage(error: unknown): void {
  if (!isUnavailable(error)) throw error;
}

/** The keyring of a running server. It takes the new key of a rotation, whichever node that is run on. */
export async function followRotations(parts: Parts): Promise<Keyring> {
  const { db, settings, logger, lifecycle, onMasterKey } = parts;
  const { publicKey, privateKey } = createKeyPair();
  const holder = { id: randomUUID(), name: `${hostname()} (pid ${process.pid})`, public_key: publicKey };
  let reported = "";
  let retired = 0;

  async function report(to: Db, { keys, sealing }: Keyring, isRegistered: boolean): Promise<void> {
    const progress = { holds: Math.max(...keys.keys()), seals: sealing };
    if (isRegistered && reported === JSON.stringify(progress)) return;
    await to
      .insertInto("master_key_holders")
      .values({ ...holder, ...progress })
      .onConflict((conflict) => conflict.column("id").doUpdateSet({ ...progress, seen_at: sql`now()` }))
      .execute();
    reported = JSON.stringify(progress);
  }

  // Under the lock, so that a rotation either finds this process or is found by it.
  const keyring = await withKeysLocked(db, async (transaction) => {
    const opened = (await openKeyring(transaction, settings)) as Keyring;
    await sql`delete from master_key_holders where seen_at < now() - interval '7 days'`.execute(transaction);
    await report(transaction, opened, false);
    return opened;
  });

  async function accept(envelope: Buffer, version: number): Promise<void> {
    const key = openEnvelope(envelope, privateKey, keyring.keys.get(keyring.sealing) as Buffer);
    // Even if the file cannot be written, requests must go on.
    await updateKeyFile(db, settings, key).catch((err) => {
      if (isUnavailable(err)) throw err;
      logger.error({ err }, "The new master key could not be saved: copy master.key here before a restart");
    });
    keyring.keys.set(version, key);
    if (settings.masterKey === undefined) return logger.info({ version }, "Received a new master key");
    logger.warn({ version }, `Received a new master key, which ${KEY_SETTING} must hold at the next start`);
    await onMasterKey?.([...keyring.keys.values()].map((each) => each.toString("base64")).join());
  }

  async function follow(): Promise<void> {
    const news = await readNews(db, holder.id);
    const { envelope, envelope_version: version } = news;
    if (envelope && version && !keyring.keys.has(version)) await accept(envelope, version);
    if (keyring.keys.has(news.newest_active)) keyring.sealing = news.newest_active;
    await report(db, keyring, news.is_registered);
    if (news.retired === retired) return;
    retired = news.retired;
    await updateKeyFile(db, settings);
  }

  lifecycle.onStop(() =>
    db.deleteFrom("master_key_holders").where("id", "=", holder.id).execute().catch(ignoreOutage),
  );
  lifecycle.every(SECOND, "Following the master key", () => follow().catch(ignoreOutage));
  return keyring;
}

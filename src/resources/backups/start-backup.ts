import { randomUUID } from "node:crypto";
import type { Vault } from "../../core/secrets/vault.js";
import { lockOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import { assertRoomForBackup, chooseDomains, commonOwnerId, EXTENSION, newArchiveName } from "./rules.js";
import { type BackupRow, backups, sealNewArchiveKey } from "./store.js";

export interface StartParts {
  readonly vault: Vault;
  readonly settings: { readonly maxBackups: number };
}

interface Order {
  readonly domain_ids: readonly string[];
  readonly backup_name?: string;
  readonly schedule?: { readonly id: string; readonly name: string };
}

/** PostgreSQL takes 65,535 values in a statement. */
const PARTS_PER_INSERT = 10_000;

/** The one way to a new backup, so that a schedule is bound by the same rules as a caller. */
export async function startBackup(
  { vault, settings }: StartParts,
  change: Change,
  { domain_ids, backup_name, schedule }: Order,
): Promise<BackupRow> {
  const chosen = await chooseDomains(change, domain_ids);
  const owner = await lockOwner(change, await commonOwnerId(change, chosen));
  await assertRoomForBackup(change, owner, settings.maxBackups);
  const [id, name] = [randomUUID(), newArchiveName(change.now)];
  // Unfiltered, and announced once its parts are in: the event has to name its domains.
  await change.unfiltered
    .insertInto("backups")
    .values({
      id,
      environment: change.caller.environment,
      user_id: owner.id,
      filename: name + EXTENSION,
      backup_name: backup_name || name,
      archive_key_sealed: sealNewArchiveKey(vault, id),
      skips_unreadable: domain_ids.length === 0,
      schedule_id: schedule?.id,
      schedule_name: schedule?.name,
    })
    .execute();
  const parts = chosen.map(({ id: domain_id, domain_name, user_id }) => ({
    backup_id: id,
    domain_id,
    domain_name,
    user_id,
  }));
  while (parts.length > 0)
    await change.unfiltered.insertInto("backup_parts").values(parts.splice(0, PARTS_PER_INSERT)).execute();
  const backup = await change.get(backups, id);
  await change.announce(backups, "created", backup);
  return backup;
}

import { randomBytes } from "node:crypto";
import { type RawBuilder, type Selectable, sql } from "kysely";
import { BackupSchema } from "../../../gen/panelgate/v1/backup_pb.js";
import type { BackupType } from "../../../gen/records.js";
import { ApiError, quote } from "../../contract/api-error.js";
import type { Db } from "../../core/db/database.js";
import type { Tables } from "../../core/db/tables.js";
import { createVault, MASTER_KEY_BYTES, type Vault } from "../../core/secrets/vault.js";
import { reachesWithin } from "../../core/tenancy/bound.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { defineResource, type RowOf } from "../../core/tenancy/resource.js";

const ofParts = (value: RawBuilder<unknown>, condition: RawBuilder<unknown>): RawBuilder<string[]> =>
  sql`array(select ${value} from backup_parts where backup_id = backups.id and ${condition} order by domain_name)`;

const HELD_DOMAIN_IDS = sql<string[]>`array(select domain_id from backup_parts where backup_id = backups.id)`;

function percent(prefix: "" | "restore_"): RawBuilder<number> {
  const [status, done, total] = ["status", "bytes_done", "bytes_total"].map((name) => sql.ref(prefix + name));
  return sql`case when ${status} = 'completed' then 100 else least(99, 100 * ${done} / greatest(${total}, 1)) end`;
}

/** A backup's owner is at or above every account in it, so the usual rule shows it only to those who see them all. */
export const backups = defineResource({
  table: "backups",
  noun: "backup",
  verbs: [
    "created",
    "completed",
    "failed",
    "deleted",
    "restore_started",
    "restored",
    "restore_failed",
    "copied",
    "copy_failed",
    "key_revealed",
  ],
  schema: BackupSchema,
  readScope: "backups:read",
  nameField: "filename",
  ceiling: "a setting",
  bound: {
    where: (binding) => reachesWithin({ ...binding, dnsRecords: undefined }, HELD_DOMAIN_IDS),
    reachOf: (row: { held_domain_ids?: string[] }) => ({
      domain_ids: row.held_domain_ids ?? null,
      dns_records: [],
    }),
  },
  computed: () => ({
    backup_id: sql<string>`id`,
    backup_type: sql<BackupType>`'full'`,
    domain_id: sql<string | null>`
      select min(domain_id::text) from backup_parts where backup_id = backups.id having count(*) = 1`,
    held_domain_ids: HELD_DOMAIN_IDS,
    domain_names: ofParts(sql`domain_name`, sql`skipped_because is null`),
    skipped: ofParts(sql`domain_name || ': ' || skipped_because`, sql`skipped_because is not null`),
    restored_domain_names: ofParts(sql`domain_name`, sql`restore_state = 'restored'`),
    not_restored: sql<string[]>`array(
      select unnest(not_restored) from backup_parts
      where backup_id = backups.id and restore_state = 'restored' order by domain_name)`,
    size_mb: sql<number>`ceil(size_bytes / 10485.76) / 100`,
    progress_percent: percent(""),
    restore_progress_percent: percent("restore_"),
  }),
});

export type BackupRow = RowOf<typeof backups>;
export type PartRow = Selectable<Tables["backup_parts"]>;

export async function findBackup(reader: Reader, filenameOrId: string): Promise<BackupRow> {
  const id = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/.test(filenameOrId) ? filenameOrId : undefined;
  const [backup] = await reader.all(backups, id ? { id } : { filename: filenameOrId });
  if (!backup) throw new ApiError("NOT_FOUND", `No backup has the filename ${quote(filenameOrId)}`);
  return backup;
}

/** For a backup that has been read through the filter. One account's parts come together. */
export function partsOf(db: Db, { id }: Pick<BackupRow, "id">): Promise<PartRow[]> {
  return db
    .selectFrom("backup_parts")
    .selectAll()
    .where("backup_id", "=", id)
    .orderBy("user_id")
    .orderBy("domain_name")
    .execute();
}

export function sealNewArchiveKey(vault: Vault, id: string): Buffer {
  return vault.seal(randomBytes(MASTER_KEY_BYTES).toString("base64"), { table: backups.table, id });
}

type Keyed = Pick<BackupRow, "id" | "archive_key_sealed">;

/** In base64. */
export function archiveKeyOf(vault: Vault, { id, archive_key_sealed }: Keyed): string {
  return vault.open(archive_key_sealed, { table: backups.table, id });
}

export const vaultOfKey = (archiveKey: string): Vault => createVault(Buffer.from(archiveKey, "base64"), 1);

/** Seals and opens the secrets in one archive. */
export const archiveVaultOf = (vault: Vault, backup: Keyed): Vault => vaultOfKey(archiveKeyOf(vault, backup));

import { sql } from "kysely";
import type { Db } from "../../core/db/database.js";
import type { Vault } from "../../core/secrets/vault.js";
import type { SavedRow, SiteRows } from "../domains/site-rows.js";
import type { DomainRow } from "../domains/store.js";

type SavedDomain = Pick<DomainRow, "id" | "domain_name" | "document_root" | "php_version" | "web_server"> &
  Partial<Pick<DomainRow, "force_https">>;

export interface SavedRecords {
  readonly domain: SavedDomain & SavedRow;
  /** By table. A table that is newer than the archive is absent. */
  readonly tables: Readonly<Record<string, readonly SavedRow[] | undefined>>;
}

/** The installation's vault, and the archive's own. */
export interface Vaults {
  readonly server: Vault;
  readonly archive: Vault;
}

export interface Records {
  readonly vaults: Vaults;
  /** Every module's share of a backup. */
  readonly siteRows: readonly SiteRows[];
}

/** What says where a row stands now, and not what it is. */
const UNSAVED = ["environment", "provisioning", "provisioning_error", "restore_losses"];

/** The row with each sealed value put through `convert`. */
export function mapSealed(row: SavedRow, convert: (value: string) => unknown): SavedRow {
  const sealed = Object.entries(row).filter(([name, value]) => name.endsWith("_sealed") && value !== null);
  return { ...row, ...Object.fromEntries(sealed.map(([name, value]) => [name, convert(value as string)])) };
}

/** Rows as PostgreSQL writes them in JSON, which keeps their times exact, and with their secrets opened. */
export async function readRows(db: Db, vault: Vault, table: string, domainId: string): Promise<SavedRow[]> {
  const column = table === "domains" ? "id" : "domain_id";
  const { rows } = await sql<{ row: SavedRow }>`
    select to_jsonb(saved) - ${UNSAVED}::text[] as row from ${sql.table(table)} saved
    where ${sql.ref(column)} = ${domainId} order by created_at, id`.execute(db);
  return rows.map(({ row }) =>
    mapSealed(row, (hex) => vault.open(Buffer.from(hex.slice("\\x".length), "hex"), { table, id: row.id })),
  );
}

export async function readRecords(
  snapshot: Db,
  { vaults, siteRows }: Records,
  domainId: string,
): Promise<SavedRecords | undefined> {
  const [domain] = await readRows(snapshot, vaults.server, "domains", domainId);
  if (!domain) return undefined;
  const tables: Record<string, SavedRow[]> = {};
  for (const { resource, skips } of siteRows) {
    const { table } = resource;
    const rows = (await readRows(snapshot, vaults.server, table, domainId)).filter((row) => !skips?.(row));
    tables[table] = rows.map((row) =>
      mapSealed(row, (secret) => vaults.archive.seal(secret, { table, id: row.id }).toString("base64")),
    );
  }
  return { domain: domain as SavedRecords["domain"], tables };
}

/** A domain's records at one moment; undefined if it has been deleted. */
export function saveRecords(
  { db, ...records }: Records & { db: Db },
  domainId: string,
): Promise<SavedRecords | undefined> {
  return db
    .transaction()
    .setIsolationLevel("repeatable read")
    .execute((snapshot) => readRecords(snapshot, records, domainId));
}

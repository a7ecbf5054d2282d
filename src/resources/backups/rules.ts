import { randomBytes } from "node:crypto";
import { sql } from "kysely";
import { ApiError, invalidField, quote } from "../../contract/api-error.js";
import { type AccountRow, getOwner } from "../../core/tenancy/accounts.js";
import { isAdministrator } from "../../core/tenancy/caller.js";
import { pastBinding } from "../../core/tenancy/past-binding.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { notFound } from "../../core/tenancy/resource.js";
import { type DomainRow, domains } from "../domains/store.js";
import { accountsLacking, assertFeature } from "../plans/limits.js";
import { type BackupRow, backups } from "./store.js";

export const EXTENSION = ".tar.gz";

const PLAN_FORBIDS = sql<boolean>`user_id in ${accountsLacking("backup_enabled")}`;

/** It names no domain or account, since it outlives those that are erased from the archive. */
export function newArchiveName(now: Date): string {
  const time = now.toISOString().slice(0, 19).replace(/[-:]/g, "").replace("T", "-");
  return `backup-${time}-${randomBytes(6).toString("hex")}`;
}

/** The domains with these ids, or with none all that the caller may back up. */
export async function chooseDomains(reader: Reader, ids: readonly string[]): Promise<DomainRow[]> {
  if (ids.length === 0) {
    const allowed = await reader.all(domains, sql<boolean>`not ${PLAN_FORBIDS}`);
    if (allowed.length > 0) return allowed;
  }
  const named = ids.length > 0 ? sql<boolean>`id = any(${ids}::uuid[])` : sql<boolean>`true`;
  const chosen = await reader.all(domains, named);
  const found = new Set(chosen.map(({ id }) => id));
  const missing = ids.find((id) => !found.has(id));
  if (missing) throw notFound(domains, missing);
  if (chosen.length === 0) throw new ApiError("CONFLICT", "There is no domain to back up");
  const [forbidden] = await reader.all(domains, sql<boolean>`${named} and ${PLAN_FORBIDS}`);
  if (forbidden) await assertFeature(reader, await getOwner(reader, forbidden.user_id), "backup_enabled");
  return chosen;
}

/** The lowest account that is at or above the owners of all these domains. */
export async function commonOwnerId(reader: Reader, chosen: readonly DomainRow[]): Promise<string> {
  const ownerIds = [...new Set(chosen.map(({ user_id }) => user_id))];
  // Unfiltered: the domains came through the filter.
  const owners = await reader.unfiltered
    .selectFrom("accounts")
    .select("lineage")
    .where(sql<boolean>`id = any(${ownerIds}::uuid[])`)
    .execute();
  const shared = owners[0]?.lineage.findLast((id) => owners.every(({ lineage }) => lineage.includes(id)));
  return shared ?? reader.caller.account.id;
}

/** Archives are outside every quota, so their number is limited. Exact while `lockOwner` holds the owner. */
export async function assertRoomForBackup(reader: Reader, owner: AccountRow, most: number): Promise<void> {
  if (isAdministrator(reader.caller.account.role)) return;
  if ((await pastBinding(reader).count(backups, { user_id: owner.id })) < most) return;
  const details = `An account can have ${most} backups at most; delete one of ${owner.username}'s first`;
  throw new ApiError("PLAN_LIMIT_REACHED", details);
}

export function assertNotRestoring({ restore_status }: BackupRow): void {
  if (restore_status === "running")
    throw new ApiError("CONFLICT", "The backup is being restored; wait until restore_status changes");
}

export function assertCompleted({ status }: BackupRow, purpose: string): void {
  if (status !== "completed")
    throw new ApiError("CONFLICT", `Only a completed backup can be ${purpose}, and this one is ${status}`);
}

export function assertRestorable(backup: BackupRow, domainNames: readonly string[]): void {
  assertCompleted(backup, "restored");
  assertNotRestoring(backup);
  const held = new Set(backup.domain_names);
  const stranger = domainNames.find((name) => !held.has(name));
  if (stranger) throw invalidField("domain_names", `has ${quote(stranger)}, which is not in the backup`);
}

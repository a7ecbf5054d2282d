import { isDeepStrictEqual } from "node:util";
import { ApiError } from "../../contract/api-error.js";
import type { AccountRow } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import { labelOf } from "../../core/tenancy/resource.js";
import { assertMayLift } from "../../core/tenancy/suspension.js";
import { assertMayHost } from "../domains/rules.js";
import type { SavedRow, Site, SiteRows } from "../domains/site-rows.js";
import { type DomainRow, domains } from "../domains/store.js";
import { assertFeature, assertRoom, lockBounds } from "../plans/limits.js";
import { mapSealed, type Records, readRows, type SavedRecords, type Vaults } from "./save-records.js";

/** A restore neither lifts nor imposes a suspension on a row that exists. */
const NEVER_UPDATED = ["id", "created_at", "status", "suspension_reason", "suspended_by_role"];

/** From the id of each row in the archive to that of the row which now stands for it. */
type Ids = Map<unknown, string>;

/** Says which record a refusal is about. */
export async function naming<Result>(subject: string, work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof ApiError ? new ApiError(error.reason, `${subject}: ${error.details}`) : error;
  }
}

async function restoreDomain(
  change: Change,
  owner: AccountRow,
  { domain }: SavedRecords,
): Promise<DomainRow> {
  const { domain_name, document_root, php_version, web_server, force_https } = domain;
  const [present] = await change.all(domains, { user_id: owner.id, domain_name });
  if (present) {
    assertMayLift(change.caller, await change.lock(domains, present.id));
    return change.update(domains, present.id, { document_root, php_version, web_server, force_https });
  }
  await assertRoom(change, owner, "max_domains");
  await assertMayHost(change, owner.id, domain_name);
  // Its certificate went with it. Restoring that turns this on.
  return change.insert(domains, { ...domain, user_id: owner.id, ssl_enabled: false });
}

function differences(wanted: SavedRow, present: SavedRow, kept: readonly string[] = []): Partial<SavedRow> {
  const differs = ([name, value]: [string, unknown]): boolean =>
    !NEVER_UPDATED.includes(name) && !kept.includes(name) && !isDeepStrictEqual(value, present[name]);
  return Object.fromEntries(Object.entries(wanted).filter(differs));
}

function followingParents(row: SavedRow, ids: Ids): SavedRow {
  const links = Object.entries(row).filter(([name, id]) => name.endsWith("_id") && ids.has(id));
  return { ...row, ...Object.fromEntries(links.map(([name, id]) => [name, ids.get(id)])) };
}

/** Deletes, then changes, then adds, so that names and the plan's room are free when they are needed. */
async function restoreTable(
  site: Site,
  { resource, limit, feature, check, skips, holdsDataAs, parent, updatesAllBut, restore }: SiteRows,
  saved: readonly SavedRow[],
  { vaults, ids }: { vaults: Vaults; ids: Ids },
): Promise<void> {
  const { change, owner, domain } = site;
  const { table } = resource;
  const keyOf = (row: SavedRow): unknown => row[holdsDataAs ?? "id"];
  const seal = (row: SavedRow): SavedRow =>
    mapSealed(row, (secret) => vaults.server.seal(secret, { table, id: row.id }));
  const open = (row: SavedRow): SavedRow =>
    mapSealed(row, (text) => vaults.archive.open(Buffer.from(text, "base64"), { table, id: row.id }));
  const about = (row: SavedRow, work: () => Promise<unknown>): Promise<unknown> =>
    naming(`${labelOf(resource)} ${row[resource.nameField] ?? row.id}`, work);
  if (restore) return naming(labelOf(resource), () => restore(site, saved.map(open), vaults.server));

  const missing = new Map(saved.map((row) => [keyOf(row), followingParents(open(row), ids)]));
  const restoredIds = new Set<unknown>(ids.values());
  const updates: [SavedRow, Partial<SavedRow>][] = [];
  // Unfiltered: the domain is locked through the filter.
  for (const present of await readRows(change.unfiltered, vaults.server, table, domain.id)) {
    const wanted = missing.get(keyOf(present));
    const values = wanted ? differences(wanted, present, updatesAllBut) : {};
    const differs = Object.keys(values).length > 0;
    if (wanted && (updatesAllBut || !differs)) {
      missing.delete(keyOf(present));
      ids.set(wanted.id, present.id);
      if (differs) updates.push([present, values]);
    } else if (!holdsDataAs && !skips?.(present) && (!parent || restoredIds.has(present[parent]))) {
      await about(present, () => change.delete(resource, present.id));
    }
  }

  for (const [present, values] of updates) {
    await about(present, async () => {
      if (feature) await assertFeature(change, owner, feature);
      assertMayLift(change.caller, (await change.lock(resource, present.id)) as never);
      await change.update(resource, present.id, seal({ ...values, id: present.id }));
    });
  }

  for (const row of missing.values()) {
    await about(row, async () => {
      if (feature) await assertFeature(change, owner, feature);
      if (limit) await assertRoom(change, owner, limit);
      await check?.(site, row);
      await change.insert(resource, seal(row) as never);
    });
    ids.set(row.id, row.id);
  }
}

/**
 * Makes a domain's records what they were, by the same rules and with the same events as the API's own
 * changes. The owner must be locked.
 */
export function restoreRecords(
  change: Change,
  owner: AccountRow,
  records: SavedRecords,
  { vaults, siteRows }: Records,
): Promise<void> {
  return naming(records.domain.domain_name, async () => {
    await lockBounds(change, owner);
    const domain = await restoreDomain(change, owner, records);
    const ids: Ids = new Map([[records.domain.id, domain.id]]);
    for (const table of siteRows) {
      const saved = records.tables[table.resource.table];
      if (saved) await restoreTable({ change, owner, domain }, table, saved, { vaults, ids });
    }
  });
}

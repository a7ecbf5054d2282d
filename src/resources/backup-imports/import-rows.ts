import { isDeepStrictEqual } from "node:util";
import { ApiError, invalidField, quote } from "../../contract/api-error.js";
import { asRequest } from "../../contract/as-request.js";
import type { Vault } from "../../core/secrets/vault.js";
import { outranks } from "../../core/tenancy/caller.js";
import type { Change } from "../../core/tenancy/change.js";
import { labelOf, type Resource } from "../../core/tenancy/resource.js";
import { suspension } from "../../core/tenancy/suspension.js";
import { naming } from "../backups/restore-records.js";
import { mapSealed, readRows } from "../backups/save-records.js";
import type { Importer, Move } from "../domains/importer.js";
import type { SavedRow } from "../domains/site-rows.js";

/** What the rows of one domain share on their way in. */
export interface Passage {
  readonly change: Change;
  readonly vault: Vault;
  /** The other installation's, for this archive. */
  readonly theirs: Vault | undefined;
  readonly move: Move;
  readonly signal: AbortSignal;
  /** From each id in the archive to the one that it has here. No id from there is ever used here. */
  readonly ids: Map<unknown, string>;
}

interface Kind<Place> {
  readonly resource: Resource;
  readonly imports: Importer<string, Place>;
}

/** Rows get these anew. */
const RENEWED = ["id", "created_at"];

function opened({ theirs }: Passage, { table }: Resource, row: SavedRow): SavedRow {
  return mapSealed(row, (text) => {
    if (!theirs)
      throw invalidField("archive_key", "is required for its secret, unless without_secrets is set");
    try {
      return theirs.open(Buffer.from(text, "base64"), { table, id: row.id });
    } catch {
      throw invalidField(
        "archive_key",
        "does not open its secret: it is another backup's, or the row was altered",
      );
    }
  });
}

function relinked({ ids }: Passage, row: SavedRow): SavedRow {
  const links = Object.entries(row).filter(([name, id]) => name.endsWith("_id") && id !== null);
  const [stray] = links.find(([, id]) => !ids.has(id)) ?? [];
  if (stray) throw invalidField(quote(stray), "names nothing of this domain in the archive");
  return { ...row, ...Object.fromEntries(links.map(([name, id]) => [name, ids.get(id)])) };
}

/** A suspension stays that of the role which imposed it, or of the importer's if that is lower. */
async function keepSuspension(
  { change }: Passage,
  resource: Resource,
  id: string,
  row: SavedRow,
): Promise<object> {
  if (row.status !== "suspended" || !resource.verbs.includes("suspended")) return {};
  const { caller } = change;
  const { reason } = asRequest("DomainService", "suspendDomain", { reason: row.suspension_reason });
  const { role = caller.account.role } = asRequest("AccountService", "createAccount", {
    role: row.suspended_by_role,
  });
  const account = outranks(role, caller.account.role) ? caller.account : { ...caller.account, role };
  const active = { status: "active", suspension_reason: "", suspended_by_role: null } as const;
  const values = suspension({ ...caller, account }, active, reason);
  await change.update(resource, id, values as never, "suspended");
  return values;
}

function assertStoredAs(wanted: SavedRow, stored: SavedRow, recomputed: readonly string[] = []): void {
  for (const [name, value] of Object.entries(wanted)) {
    if (!Object.hasOwn(stored, name))
      throw invalidField(quote(name), "is a column that this Panelgate does not know");
    if (!RENEWED.includes(name) && !recomputed.includes(name) && !isDeepStrictEqual(value, stored[name]))
      throw invalidField(name, "is not what the API would have stored");
  }
}

/** A value that the API would refuse is the archive's fault. A taken name or a full plan is not. */
function about<Result>(resource: Resource, row: SavedRow, work: () => Promise<Result>): Promise<Result> {
  const name = [row[resource.nameField], row.id].find((each) => typeof each === "string") as string;
  return naming(`${labelOf(resource)} ${quote(name)}`, () => blamingArchive(work));
}

export async function blamingArchive<Result>(work: () => Promise<Result> | Result): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    const isInvalid =
      error instanceof ApiError && [400, 404].includes(error.status) && error.field !== "archive_key";
    throw isInvalid ? new ApiError("INVALID_ARCHIVE", error.details) : error;
  }
}

/** Adds one table's rows by their category's rule, and refuses any that comes out otherwise than it went in. */
export async function importRows<Place>(
  passage: Passage,
  place: Place,
  { resource, imports }: Kind<Place>,
  rows: readonly SavedRow[],
  domainId?: string,
): Promise<void> {
  const { change, vault, move, ids, signal } = passage;
  const added = new Map<string, SavedRow>();
  for (const given of rows) {
    signal.throwIfAborted();
    await about(resource, given, async () => {
      if (ids.has(given.id)) throw invalidField("id", "is that of another row too");
      const row = relinked(passage, opened(passage, resource, given));
      const moved = Object.entries(imports.moved?.(row, move) ?? {}).filter(([name]) => name in row);
      const wanted = { ...row, ...Object.fromEntries(moved) };
      const { id } = await imports.add(place, wanted);
      ids.set(given.id, id);
      added.set(id, { ...wanted, ...(await keepSuspension(passage, resource, id, wanted)) });
    });
  }
  const [firstId] = added.keys();
  // Unfiltered: this change made the domain.
  for (const stored of await readRows(
    change.unfiltered,
    vault,
    resource.table,
    (domainId ?? firstId) as string,
  )) {
    const wanted = added.get(stored.id);
    if (wanted) await about(resource, wanted, async () => assertStoredAs(wanted, stored, imports.recomputed));
  }
  await blamingArchive(() => imports.assertWhole?.(place));
}

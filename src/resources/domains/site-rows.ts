import type { Tables } from "../../core/db/tables.js";
import type { Vault } from "../../core/secrets/vault.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Resource, ResourceTable, Row } from "../../core/tenancy/resource.js";
import type { assertFeature, assertRoom } from "../plans/limits.js";
import type { Importer } from "./importer.js";
import type { OwnedDomain } from "./store.js";

declare module "../../core/module.js" {
  interface Module<Parts> {
    /** Its tables that hang off a domain, and so go into the domain's backups. Parents come first. */
    readonly backup?: readonly SiteRows[];
  }
}

export type SavedRow = Record<string, unknown> & { readonly id: string };

export interface Site extends OwnedDomain {
  readonly change: Change;
}

interface Rules<R, Column extends PropertyKey> {
  /** How a row from another installation's archive gets in. */
  readonly imports: Importer<Column>;
  /** The plan's limit on these rows, and its switch for them. */
  readonly limit?: Parameters<typeof assertRoom>[2];
  readonly feature?: Parameters<typeof assertFeature>[2];
  /** Refuses a row that can no longer be made, as when its name has become another tenant's. */
  check?(site: Site, row: R): Promise<unknown>;
  /** Takes the place of the usual restore. It gets the saved rows with their secrets opened. */
  restore?(site: Site, saved: readonly SavedRow[], vault: Vault): Promise<void>;
  /** For rows that the server keeps itself. */
  skips?(row: R): boolean;
  /**
   * For rows that stand for data outside the database. They are known by this column, and a restore
   * never deletes one.
   */
  readonly holdsDataAs?: Column;
  /** Rows whose parent is not in the archive are left alone, as that parent is. */
  readonly parent?: Column;
  /** A row that still exists is changed in place, less these columns. Without this, it is replaced. */
  readonly updatesAllBut?: readonly Column[];
}

export type SiteRows = Rules<SavedRow, string> & { readonly resource: Resource };

/** A column whose name ends in `_id` follows its parent, and one that ends in `_sealed` stays encrypted. */
export function siteRowsOf<T extends ResourceTable, C extends object>(
  resource: Resource<T, C>,
  rules: Rules<Row<T, C>, keyof Tables[T]>,
): SiteRows {
  return { resource, ...rules } as unknown as SiteRows;
}

import type { Tables } from "../../core/db/tables.js";
import type { Vault } from "../../core/secrets/vault.js";
import type { Change } from "../../core/tenancy/change.js";
import type { OwnedDomain } from "./store.js";

/** How the place that a site comes to differs from the one that it left. */
export interface Move {
  /** In a text, puts the new account's home in place of the old one's. */
  rehome(value: unknown): unknown;
  readonly dnsReplacements: ReadonlyMap<unknown, string>;
}

export interface Arrival extends OwnedDomain {
  readonly change: Change;
  readonly vault: Vault;
}

/** Any value may be anything, or absent. Secrets are open, and an `_id` is null or that of a row just added. */
export type ForeignRow<Column extends PropertyKey> = Readonly<Partial<Record<Column, unknown>>>;

/**
 * Lets in rows of another installation's archive. What `add` stores must equal the row in every column, so a
 * column that it neglects refuses the import: it is neither trusted nor lost.
 */
export interface Importer<Column extends PropertyKey, Place = Arrival> {
  /** The columns that differ at the new place. */
  moved?(row: ForeignRow<Column>, move: Move): ForeignRow<Column>;
  /** Makes the row by the code of the RPC that would, with `asRequest` for that RPC's field rules. */
  add(place: Place, row: ForeignRow<Column>): Promise<{ readonly id: string }>;
  /** Columns that may come out otherwise than the archive has them. */
  readonly recomputed?: readonly Column[];
  /** A rule about all of a domain's rows together. */
  assertWhole?(place: Place): Promise<void>;
}

export type ImporterOf<Table extends keyof Tables> = Importer<keyof Tables[Table]>;

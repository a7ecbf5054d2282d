import type { Vault } from "../../core/secrets/vault.js";
import type { Tenant } from "../../core/tenancy/tenant.js";
import type { Homes } from "../../homes/homes.js";
import { homeOf } from "../accounts/home-path.js";
import type { Target } from "../backups/archive-file.js";
import type { Records } from "../backups/save-records.js";
import type { Move } from "../domains/importer.js";
import type { Source } from "./foreign-entries.js";
import type { ImportRow } from "./store.js";

/** What one import works with. `vaults.archive` is that of the backup which it makes. */
export interface Job extends Records {
  readonly homes: Homes;
  readonly order: ImportRow;
  /** It acts with the role of whoever asked for it. */
  readonly requester: Tenant;
  readonly source: Source;
  /** Opens the secrets in the source. */
  readonly theirs: Vault | undefined;
  readonly backup: Target;
  readonly signal: AbortSignal;
}

interface Account {
  readonly username: string;
}

/** A home where a path begins: in "/srv/home/ana" and "/home/anabel", ana's is not meant. */
const HOME = /(?<![\w.~})-])\/home\/[\w.-]+/g;

export function moveOf({ order }: Job, from: Account, to: Account): Move {
  return {
    rehome: (value) =>
      typeof value === "string"
        ? value.replace(HOME, (home) => (home === homeOf(from) ? homeOf(to) : home))
        : value,
    dnsReplacements: new Map(Object.entries(order.choices.dns_replacements)),
  };
}

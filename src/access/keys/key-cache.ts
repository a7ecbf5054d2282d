import { createSecretKey, type KeyObject } from "node:crypto";
import { sql } from "kysely";
import { expandShorthands, grantedBy } from "../../contract/scopes.js";
import type { Db } from "../../core/db/database.js";
import type { Core } from "../../core/module.js";
import type { Vault } from "../../core/secrets/vault.js";
import { BOUNDS } from "../../core/tenancy/bounds.js";
import type { KnownKey } from "../../core/tenancy/caller.js";
import type { Change } from "../../core/tenancy/change.js";
import { bindingOf } from "../../core/tenancy/reach.js";
import { parseStoredRanges } from "../../support/addresses.js";
import { allowancesOf, NO_ALLOWANCES } from "./limiter.js";
import { findByApiKey, keyRow } from "./store.js";

const MAX_CACHED = 20_000;

export interface KeyCache {
  /** Answers at once for a cached key. The answer is never older than the last change that returned. */
  find(apiKey: string): KnownKey | Promise<KnownKey | undefined>;
}

type LoadedRow = KnownKey["row"] & Pick<KnownKey, "owner">;

type Grants = Pick<KnownKey, "granted" | "expandedScopes">;
const grantsByScopes = new Map<string, Grants>();

/** Shared by the keys that have the same scopes, since it is most of a key's size. */
function grantsOf(scopes: readonly string[]): Grants {
  const name = scopes.join();
  const grants = grantsByScopes.get(name) ?? {
    granted: grantedBy(scopes),
    expandedScopes: expandShorthands(scopes),
  };
  if (grantsByScopes.size >= MAX_CACHED) grantsByScopes.clear();
  grantsByScopes.set(name, grants);
  return grants;
}

function prepare(row: LoadedRow, vault: Vault): KnownKey {
  const open = (sealed: Buffer): KeyObject => createSecretKey(vault.open(sealed, keyRow(row.id)), "utf8");
  const present = [open(row.secret_sealed)];
  const inGrace = row.previous_secret_sealed ? [...present, open(row.previous_secret_sealed)] : present;
  const { granted, expandedScopes } = grantsOf(row.scopes);
  const graceEnd = row.grace_ends_at?.getTime() ?? 0;
  return {
    row,
    owner: row.owner,
    allowances: row.owner.bounds.length > 0 ? allowancesOf(row.owner.bounds) : NO_ALLOWANCES,
    granted,
    expandedScopes,
    whitelist: parseStoredRanges(row.ip_whitelist),
    binding: bindingOf(row),
    secretsAt: (now) => (now < graceEnd ? inGrace : present),
  };
}

function loadRows(db: Db, apiKeys: Iterable<string>): Promise<Map<string, LoadedRow>> {
  const owner = sql<
    KnownKey["owner"]
  >`json_build_object('id', accounts.id, 'username', username, 'role', role,
    'lineage', lineage, 'suspended', status <> 'active', 'bounds', array(
      select json_build_object('holder_id', holder_id, 'plan_id', plans.id, 'max_api_keys', max_api_keys,
        'api_requests_per_minute', api_requests_per_minute)
      from ${BOUNDS} where account_id = accounts.id order by holder_id <> account_id))`;
  return findByApiKey(apiKeys, (matching) =>
    db
      .selectFrom("api_keys")
      .innerJoin("accounts", "accounts.id", "api_keys.user_id")
      .selectAll("api_keys")
      .select(owner.as("owner"))
      .where(matching)
      .execute(),
  );
}

/** The ids of keys, accounts and plans. Undefined stands for every one. */
type Changed = ReadonlySet<string> | undefined;

const dependsOn = (keyId: string, owner: KnownKey["owner"], ids: Changed): boolean =>
  ids === undefined ||
  ids.has(keyId) ||
  owner.lineage.some((id) => ids.has(id)) ||
  owner.bounds.some(({ plan_id }) => ids.has(plan_id));

interface Parts extends Pick<Core, "db" | "vault" | "events"> {
  /** With several nodes. */
  readonly cluster:
    | { lease: { holds(): boolean; onChange(forget: (id?: string) => void): void }; settle(): Promise<void> }
    | undefined;
}

export function createKeyCache({ db, vault, events, cluster }: Parts): KeyCache {
  const cached = new Map<string, KnownKey>();
  // Without its lease, a node reads the key for each call.
  const trusted = (apiKey: string): KnownKey | undefined =>
    !cluster || cluster.lease.holds() ? cached.get(apiKey) : undefined;
  let changedWhileLoading: Changed[] = [];
  // One query runs at a time, for all the keys that are waiting, so made-up keys cannot fill the pool.
  let running: Promise<unknown> = Promise.resolve();
  let next: { wanted: Set<string>; rows: Promise<Map<string, LoadedRow>> } | undefined;
  let loading = false;

  function loadWithOthers(apiKey: string): Promise<Map<string, LoadedRow>> {
    if (!next) {
      const wanted = new Set<string>();
      const rows = running.then(() => {
        next = undefined;
        changedWhileLoading = [];
        loading = true;
        return loadRows(db, wanted);
      });
      running = rows.catch(() => {}).then(() => new Promise(setImmediate).finally(() => (loading = false)));
      next = { wanted, rows };
    }
    next.wanted.add(apiKey);
    return next.rows;
  }

  async function load(apiKey: string): Promise<KnownKey | undefined> {
    const row = (await loadWithOthers(apiKey)).get(apiKey);
    if (!row) return undefined;
    // The query may have read the row just before a change to it committed.
    if (changedWhileLoading.some((ids) => dependsOn(row.id, row.owner, ids))) return load(apiKey);
    const key = trusted(apiKey) ?? prepare(row, vault);
    if (cached.size >= MAX_CACHED) cached.delete(cached.keys().next().value as string);
    cached.set(apiKey, key);
    return key;
  }

  function forget(ids: Changed): void {
    if (loading) changedWhileLoading.push(ids);
    for (const [apiKey, { row, owner }] of cached) if (dependsOn(row.id, owner, ids)) cached.delete(apiKey);
  }

  cluster?.lease.onChange((id) => forget(id === undefined ? id : new Set([id])));
  const changedBy = new WeakMap<Change, Set<string>>();
  events.onAny(({ subject, verb, row }, change) => {
    if (verb === "created" || !["key", "account", "plan"].includes(subject.noun)) return;
    const ids = changedBy.get(change) ?? new Set();
    ids.add(row.id as string);
    if (changedBy.has(change)) return;
    changedBy.set(change, ids);
    // Also after a failure: a commit can succeed and its answer be lost.
    change.afterwards(() => forget(ids));
    if (cluster) change.afterwards(cluster.settle);
  });

  return { find: (apiKey) => trusted(apiKey) ?? load(apiKey) };
}

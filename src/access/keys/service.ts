import { isDeepStrictEqual } from "node:util";
import { sql } from "kysely";
import type { GetCurrentKeyResponse } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import { ALL_SCOPES, PRESETS, SCOPE_CATEGORIES } from "../../contract/scopes.js";
import type { Core } from "../../core/module.js";
import { accounts, getOwner } from "../../core/tenancy/accounts.js";
import { assertScope, type Caller, type KnownKey } from "../../core/tenancy/caller.js";
import type { Change } from "../../core/tenancy/change.js";
import { lockName, shareName } from "../../core/tenancy/free-name.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { generateSecret } from "../../signing/credentials.js";
import { SECOND } from "../../support/time.js";
import { confirmCaller, descendsFrom, joinDescent, recordDescent } from "./descent.js";
import { assertNoStronger } from "./escalation.js";
import { type Limiter, tightestOf } from "./limiter.js";
import { revoke } from "./revoke.js";
import { type KeyRow, keyRow, keys, mintKey, reachOfKey, statusAt } from "./store.js";
import { editTerms, readTerms } from "./terms.js";
import { TIERS } from "./tiers.js";

interface Parts extends Pick<Core, "vault" | "events"> {
  readonly limiter: Limiter;
  /** Brings each key's count and last use up to date. */
  readonly requestLog: { flush(): Promise<void> };
}

function keyOf(caller: Caller): KnownKey {
  if (!caller.key) throw new ApiError("NOT_FOUND", "This call was not made with a key");
  return caller.key;
}

/** Field by field, since spreading the row is several times slower, and this is the hottest call. */
function describe({ row, owner, expandedScopes }: KnownKey): GetCurrentKeyResponse {
  return {
    id: row.id,
    user_id: row.user_id,
    name: row.name,
    description: row.description,
    key_prefix: row.key_prefix,
    status: "active",
    environment: row.environment,
    scopes: expandedScopes,
    rate_limit_tier: row.rate_limit_tier,
    ip_whitelist: row.ip_whitelist,
    require_nonce: row.require_nonce,
    expires_at: row.expires_at,
    grace_ends_at: row.grace_ends_at,
    revoked_at: row.revoked_at,
    revoked_reason: row.revoked_reason,
    last_used_at: row.last_used_at,
    last_used_ip: row.last_used_ip,
    request_count: row.request_count,
    created_at: row.created_at,
    paired: row.paired,
    domain_ids: row.domain_ids,
    dns_records: row.dns_records,
    created_by_key_id: row.created_by_key_id,
    role: owner.role,
    username: owner.username,
  };
}

const keysOf = (ownerId: string): string => `keys of ${ownerId}`;

/**
 * Creates do not take turns on `lockOwner`: `max_api_keys` has a lock of its own. Only the owner's deletion waits,
 * or it would remove a new key unannounced. A shared lock on the owner's row could hold off its suspension for ever.
 */
async function holdOwner(change: Change, userId = change.caller.account.id): Promise<string> {
  await shareName(change, keysOf(userId));
  return userId === change.caller.account.id ? userId : (await getOwner(change, userId)).id;
}

async function lockForEditing(change: Change, id: string): Promise<KeyRow> {
  await joinDescent(change);
  const key = await change.lock(keys, id);
  await confirmCaller(change);
  assertNoStronger(change.caller, key);
  if (key.status === "revoked")
    throw new ApiError("CONFLICT", "The key is revoked, which is final; create another");
  return key;
}

export function keyService({ vault, limiter, events, requestLog }: Parts): Handlers<"KeyService"> {
  events.on(accounts, "deleted", async ({ row }, change) => {
    await lockName(change, keysOf(row.id));
    await change.deleteAll(keys, { user_id: row.id });
  });
  events.on(keys, "created", recordDescent);
  events.on(keys, "regenerated", recordDescent);

  return {
    getCurrentKey: (_, { caller }) => describe(keyOf(caller)),

    async getRateLimit(_, { caller }) {
      const { row, allowances } = keyOf(caller);
      const { windows, burst } = TIERS[row.rate_limit_tier];
      const usage = await limiter.usage(row.id, windows, allowances);
      return { ...usage, tier: row.rate_limit_tier, burst, account: tightestOf(usage) };
    },

    getScopes: () => ({
      scopes: ALL_SCOPES,
      categories: SCOPE_CATEGORIES.map(({ name, scopes }) => ({ name, scopes: [...scopes, `${name}:*`] })),
      presets: Object.entries(PRESETS).map(([name, scopes]) => ({ name, scopes })),
    }),

    createKey: (request, tenant) =>
      tenant.change(async (change) => {
        const terms = readTerms(request, change.caller.environment, change.now);
        await joinDescent(change);
        const user_id = await holdOwner(change, request.user_id);
        await confirmCaller(change);
        assertNoStronger(change.caller, terms);
        const { name, description } = request;
        return mintKey(change, vault, { ...terms, name, description, user_id });
      }),

    async listKeys({ created_by_key_id, descendant_of, status, ...paging }, tenant) {
      await requestLog.flush();
      const conditions = [
        created_by_key_id ? sql`created_by_key_id = ${created_by_key_id}` : [],
        descendant_of ? descendsFrom(descendant_of) : [],
        status ? sql`${statusAt(tenant.now)} = ${status}` : [],
      ].flat();
      const filter = conditions.length > 0 ? sql<boolean>`${sql.join(conditions, sql` and `)}` : undefined;
      return tenant.list(keys, paging, filter);
    },

    async getKey({ id }, tenant) {
      await requestLog.flush();
      return tenant.get(keys, id);
    },

    updateKey: ({ id, name, description, ...request }, tenant) =>
      tenant.change(async (change) => {
        const old = await lockForEditing(change, id);
        const terms = editTerms(old, request, change.now);
        assertNoStronger(change.caller, terms);
        const rebound_at = isDeepStrictEqual(reachOfKey(old), reachOfKey(terms)) ? undefined : change.now;
        return change.update(keys, id, { ...terms, name, description, rebound_at });
      }),

    regenerateKey: ({ id, grace_seconds }, tenant) =>
      tenant.change(async (change) => {
        const old = await lockForEditing(change, id);
        const api_secret = generateSecret(old.environment);
        const secrets = {
          secret_sealed: vault.seal(api_secret, keyRow(id)),
          previous_secret_sealed: grace_seconds > 0 ? old.secret_sealed : null,
          grace_ends_at: grace_seconds > 0 ? new Date(change.now.getTime() + grace_seconds * SECOND) : null,
        };
        return { ...(await change.update(keys, id, secrets, "regenerated")), api_secret };
      }),

    revokeKey: (request, tenant) => tenant.change((change) => revoke(change, request)),

    revokeCurrentKey(request, tenant) {
      const { id } = keyOf(tenant.caller).row;
      if (request.descendants) assertScope(tenant.caller, "keys:delete");
      return tenant.change((change) => revoke(change, { ...request, id }));
    },

    deleteKey: ({ id }, tenant) => tenant.change((change) => change.delete(keys, id)),
  };
}

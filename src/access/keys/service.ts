import type { GetCurrentKeyResponse } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import { ALL_SCOPES, PRESETS, SCOPE_CATEGORIES } from "../../contract/scopes.js";
import type { Core } from "../../core/module.js";
import { accounts, getOwner } from "../../core/tenancy/accounts.js";
import type { Caller, KnownKey } from "../../core/tenancy/caller.js";
import type { Change } from "../../core/tenancy/change.js";
import { lockName, shareName } from "../../core/tenancy/free-name.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { generateSecret } from "../../signing/credentials.js";
import { SECOND } from "../../support/time.js";
import { assertNoStronger } from "./escalation.js";
import type { Limiter } from "./limiter.js";
import { type KeyRow, type KeyTerms, keyRow, keys, mintKey } from "./store.js";
import { readExpiry, readScopes, readWhitelist } from "./terms.js";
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
    role: owner.role,
    username: owner.username,
  };
}

const keysOf = (ownerId: string): string => `keys of ${ownerId}`;

/**
 * No limit counts keys, so creates need not take turns on `lockOwner`. Only the owner's deletion waits for them,
 * or it would remove a new key unannounced. A shared lock on the owner's row could hold off its suspension for ever.
 */
async function holdOwner(change: Change, userId = change.caller.account.id): Promise<string> {
  await shareName(change, keysOf(userId));
  return userId === change.caller.account.id ? userId : (await getOwner(change, userId)).id;
}

async function lockForEditing(change: Change, id: string): Promise<KeyRow> {
  const key = await change.lock(keys, id);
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

  return {
    getCurrentKey: (_, { caller }) => describe(keyOf(caller)),

    async getRateLimit(_, { caller }) {
      const { id, rate_limit_tier: tier } = keyOf(caller).row;
      const { windows, burst } = TIERS[tier];
      return { tier, burst, ...(windows && (await limiter.usage(id, windows))) };
    },

    getScopes: () => ({
      scopes: ALL_SCOPES,
      categories: SCOPE_CATEGORIES.map(({ name, scopes }) => ({ name, scopes: [...scopes, `${name}:*`] })),
      presets: Object.entries(PRESETS).map(([name, scopes]) => ({ name, scopes })),
    }),

    createKey: (request, tenant) =>
      tenant.change(async (change) => {
        const terms: KeyTerms = {
          scopes: readScopes(request.scopes, request.preset),
          rate_limit_tier: request.rate_limit_tier ?? "starter",
          ip_whitelist: readWhitelist(request.ip_whitelist),
          expires_at: readExpiry(request, change.now) ?? null,
          require_nonce: request.require_nonce,
          environment: request.environment ?? change.caller.environment,
        };
        const user_id = await holdOwner(change, request.user_id);
        assertNoStronger(change.caller, terms);
        const { name, description } = request;
        return mintKey(change, vault, { ...terms, name, description, user_id });
      }),

    async listKeys(request, tenant) {
      await requestLog.flush();
      return tenant.list(keys, request);
    },

    async getKey({ id }, tenant) {
      await requestLog.flush();
      return tenant.get(keys, id);
    },

    updateKey: ({ id, scopes, preset, ip_whitelist, expires_in, expires_at, ...plain }, tenant) =>
      tenant.change(async (change) => {
        await lockForEditing(change, id);
        const key = await change.update(keys, id, {
          ...plain,
          scopes: (scopes ?? preset) && readScopes(scopes, preset),
          ip_whitelist: ip_whitelist && readWhitelist(ip_whitelist),
          expires_at: readExpiry({ expires_in, expires_at }, change.now),
        });
        assertNoStronger(change.caller, key);
        return key;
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

    revokeKey: ({ id, reason }, tenant) =>
      tenant.change(async (change) => {
        const key = await change.lock(keys, id);
        if (key.status === "revoked") return key;
        return change.update(keys, id, { revoked_at: change.now, revoked_reason: reason }, "revoked");
      }),

    deleteKey: ({ id }, tenant) => tenant.change((change) => change.delete(keys, id)),
  };
}

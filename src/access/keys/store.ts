import { createHash, randomUUID } from "node:crypto";
import { type Expression, sql } from "kysely";
import { KeySchema } from "../../../gen/panelgate/v1/key_pb.js";
import type { KeyStatus } from "../../../gen/records.js";
import type { SealedFor, Vault } from "../../core/secrets/vault.js";
import { type BoundViewer, reachesWithin } from "../../core/tenancy/bound.js";
import type { Change, NewRow } from "../../core/tenancy/change.js";
import { bindingOf, EVERYTHING, type Reach } from "../../core/tenancy/reach.js";
import { beneath, type Condition, defineResource, LIFE, type RowOf } from "../../core/tenancy/resource.js";
import { generateApiKey, generateSecret, maskApiKey } from "../../signing/credentials.js";

export const statusAt = (now: Expression<Date> | Date): Expression<KeyStatus> =>
  sql`case when revoked_at is not null then 'revoked' when expires_at <= ${now} then 'expired' else 'active' end`;

/** The key is at least as narrow as the binding. */
export const isAsNarrow = (binding: BoundViewer): Condition =>
  reachesWithin(binding, sql`api_keys.domain_ids`, sql`nullif(api_keys.dns_records, '{}')`);

export const reachOfKey = (key: Parameters<typeof bindingOf>[0]): Reach => bindingOf(key) ?? EVERYTHING;

export const keys = defineResource({
  table: "api_keys",
  noun: "key",
  verbs: [...LIFE, "regenerated", "revoked", "expiring"],
  schema: KeySchema,
  readScope: "keys:read",
  nameField: "name",
  ceiling: { most: 200_000, per: "user_id" },
  computed: (now) => ({ status: statusAt(now) }),
  bound: { where: isAsNarrow, reachOf: reachOfKey },
  // A live key manages test keys too. A test key never sees a live one.
  visible: ({ owned, inEnvironment }, { environment }) =>
    environment === "live" ? owned : sql`${owned} and ${inEnvironment}`,
  scopes: beneath,
});

export type KeyRow = RowOf<typeof keys>;

/** What makes one key stronger than another, beside its owner. */
export const TERMS = [
  "scopes",
  "rate_limit_tier",
  "ip_whitelist",
  "expires_at",
  "require_nonce",
  "environment",
  "domain_ids",
  "dns_records",
] as const;

export type KeyTerms = Pick<KeyRow, (typeof TERMS)[number]>;

/** A key has 190 random bits, so a plain hash is enough. */
const hashApiKey = (apiKey: string): Buffer => createHash("sha256").update(apiKey).digest();

/** Runs a query for many keys at once, and returns its rows by key. */
export async function findByApiKey<Found extends { key_hash: Buffer }>(
  apiKeys: Iterable<string>,
  query: (matching: Condition) => Promise<Found[]>,
): Promise<Map<string, Found>> {
  const byHash = new Map([...apiKeys].map((apiKey) => [hashApiKey(apiKey).toString("hex"), apiKey]));
  const rows = await query(sql`key_hash = any(${[...byHash.keys()].map((hex) => `\\x${hex}`)}::bytea[])`);
  return new Map(rows.map((row) => [byHash.get(row.key_hash.toString("hex")) as string, row]));
}

/** The lock of whoever writes many keys' rows at once, each in an order of its own. */
export const MANY_KEYS = "usage roll-ups";

export const keyRow = (id: string): SealedFor => ({ table: keys.table, id });

export async function mintKey(
  change: Change,
  vault: Vault,
  values: KeyTerms & Pick<NewRow<"api_keys">, "user_id" | "name" | "description" | "paired">,
): Promise<KeyRow & { api_key: string; api_secret: string }> {
  const id = randomUUID();
  const api_key = generateApiKey(values.environment);
  const api_secret = generateSecret(values.environment);
  const row = await change.insert(keys, {
    ...values,
    id,
    created_by_key_id: change.caller.key?.row.id ?? null,
    key_hash: hashApiKey(api_key),
    key_prefix: maskApiKey(api_key),
    secret_sealed: vault.seal(api_secret, keyRow(id)),
  });
  return { ...row, api_key, api_secret };
}

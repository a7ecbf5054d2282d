// Reaches into an installation's embedded database, to fill it faster than its API could.
import { createHash, randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import type { Tier } from "../gen/records.js";
import { keyRow } from "../src/access/keys/store.js";
import { SUPERUSER } from "../src/core/db/embedded/cluster.js";
import { createVault } from "../src/core/secrets/vault.js";
import { generateApiKey, generateSecret, maskApiKey } from "../src/signing/credentials.js";
import type { Credentials } from "../src/signing/signature.js";
import type { Panelgate } from "./processes.js";

export interface Key extends Credentials {
  readonly id: string;
}

const readIn = ({ dataDir }: Panelgate, path: string): string => readFileSync(join(dataDir, path), "utf8");

export const postmasterOf = (server: Panelgate): number =>
  Number.parseInt(readIn(server, "postgres/data/postmaster.pid"), 10);

export function databaseUrlOf(server: Panelgate, name = "postgres"): string {
  const port = readIn(server, "postgres/data/postmaster.pid").split("\n")[3];
  return `postgres://${SUPERUSER}:${readIn(server, "postgres/password")}@127.0.0.1:${port}/${name}`;
}

export async function query(server: Panelgate, text: string, values?: unknown[]): Promise<void> {
  const client = new pg.Client(databaseUrlOf(server));
  await client.connect();
  await client.query(text, values).finally(() => client.end());
}

/** Does now what PostgreSQL would do by itself in the middle of a measurement. */
export async function settle(server: Panelgate): Promise<void> {
  await query(server, "vacuum analyze");
  await query(server, "checkpoint");
}

/** Adds keys with full access to an account. */
export async function addKeys(
  server: Panelgate,
  count: number,
  tier: Tier,
  username = "root",
): Promise<Key[]> {
  const vault = createVault(Buffer.from(readIn(server, "master.key"), "base64"), 1);
  const keys = Array.from({ length: count }, () => ({
    id: randomUUID(),
    apiKey: generateApiKey("live"),
    apiSecret: generateSecret("live"),
  }));
  const rows = keys.map(({ id, apiKey, apiSecret }) => ({
    id,
    key_hash: `\\x${createHash("sha256").update(apiKey).digest("hex")}`,
    key_prefix: maskApiKey(apiKey),
    secret_sealed: `\\x${vault.seal(apiSecret, keyRow(id)).toString("hex")}`,
  }));
  await query(
    server,
    `insert into api_keys (id, key_hash, key_prefix, secret_sealed, user_id, rate_limit_tier, environment, name,
       scopes, ip_whitelist, require_nonce)
     select id, key_hash, key_prefix, secret_sealed, (select id from accounts where username = $2), $3, 'live',
       'Bench', '{*:*}', '{}', false
     from json_populate_recordset(null::api_keys, $1)`,
    [JSON.stringify(rows), username, tier],
  );
  return keys;
}

/** Binds keys that have not been used yet to the ACME records of a new domain of ROOT's. */
export function bindKeys(server: Panelgate, keys: readonly Key[]): Promise<void> {
  return query(
    server,
    `with domain as (
       insert into domains (environment, user_id, domain_name, document_root)
       select 'live', id, 'bound.example', '/' from accounts where role = 'ROOT' returning id
     )
     update api_keys set domain_ids = array(select id from domain), dns_records = array[$2::jsonb] where id = any($1)`,
    [keys.map(({ id }) => id), { name: "_acme-challenge", type: "TXT" }],
  );
}

/** Adds an account beneath ROOT with the name "reseller". */
export function addReseller(server: Panelgate): Promise<void> {
  return query(
    server,
    `insert into accounts (id, environment, parent_id, lineage, role, username, email)
     select $1, 'live', id, lineage || $1::uuid, 'RESELLER', 'reseller', 'reseller@example.com'
     from accounts where role = 'ROOT'`,
    [randomUUID()],
  );
}

/** Adds the reseller's customers from `first` to `last`, each on a plan and with a domain. */
export function addCustomers(server: Panelgate, first: number, last: number): Promise<void> {
  return query(
    server,
    `with reseller as (select * from accounts where username = 'reseller'),
     plan as (
       insert into plans (environment, user_id, name, slug) select 'live', id, 'Plan', 'plan-' || $1::int from reseller
       returning id
     ), customers as (
       insert into accounts (id, environment, parent_id, lineage, role, username, email, plan_id)
       select fresh.id, 'live', reseller.id, lineage || fresh.id, 'USER', name, name || '@example.com', plan.id
       from reseller, plan,
         (select gen_random_uuid() as id, 'user' || n as name from generate_series($1::int, $2) as n) as fresh
       returning id, username || '.example.com' as domain
     )
     insert into domains (environment, user_id, domain_name, document_root)
     select 'live', id, domain, '/' || domain || '/public_html' from customers`,
    [first, last],
  );
}

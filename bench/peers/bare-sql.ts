// The yardstick for real work: one HMAC and one prepared statement, on Panelgate's own tables.
import { createHmac, randomBytes, randomUUID, timingSafeEqual } from "node:crypto";
import { createSecureServer, type IncomingHttpHeaders, type ServerHttp2Stream } from "node:http2";
import pg from "pg";
import { POOL_SIZE } from "../../src/core/db/database.js";
import { DATABASE_URL, listen, SECRET, tls } from "./setting.js";

const DOMAINS = `select id, user_id, domain_name, domain_name as domain, status, suspension_reason, document_root,
  php_version, web_server, ssl_enabled, provisioning, provisioning_error, created_at, force_https from domains`;
const ONE = `${DOMAINS} where id = $1`;
const ALL = `${DOMAINS} order by created_at, id`;
const CREATE = `
  with key as (
    insert into api_keys (id, environment, user_id, name, key_hash, key_prefix, secret_sealed, scopes,
      rate_limit_tier, ip_whitelist, require_nonce)
    values ($1, 'live', $2, $3, $4, 'pk_live_', $4, $5, 'starter', '{}', false)
    returning id, user_id, name, scopes, created_at
  ), audit as (
    insert into audit_events (environment, user_id, lineage, action, resource_type, resource_id, resource_name,
      changes, actor_user_id, actor_username, ip, created_at)
    select 'live', user_id, array[user_id], 'key.created', 'key', id, name, '{}', user_id, 'root', '', created_at
    from key
  )
  select * from key`;

const pool = new pg.Pool({ connectionString: DATABASE_URL, max: POOL_SIZE, idleTimeoutMillis: 0 });
const root = (await pool.query("select id from accounts where role = 'ROOT'")).rows[0].id;

async function dataFor(path: string, body: string): Promise<unknown> {
  if (path === "/v1/domains") return (await pool.query({ name: "all", text: ALL })).rows;
  if (!body) return (await pool.query({ name: "one", text: ONE, values: [path.slice(-36)] })).rows[0];
  const { name, scopes } = JSON.parse(body);
  const values = [randomUUID(), root, name, randomBytes(32), scopes];
  return (await pool.query({ name: "create", text: CREATE, values })).rows[0];
}

async function answer(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, body: string): Promise<void> {
  const { ":method": method, ":path": path = "", "x-timestamp": timestamp } = headers;
  const expected = createHmac("sha256", SECRET).update(`${method}${path}${timestamp}${body}`).digest();
  const isSigned = timingSafeEqual(expected, Buffer.from(String(headers["x-signature"]), "hex"));
  const reply = isSigned ? JSON.stringify({ status: "success", data: await dataFor(path, body) }) : "";
  if (stream.destroyed) return;
  stream.respond({ ":status": isSigned ? 200 : 401, "content-type": "application/json" });
  stream.end(reply);
}

listen(
  createSecureServer(tls).on("stream", (stream, headers) => {
    stream.on("error", () => {});
    if (stream.endAfterHeaders) return answer(stream, headers, "");
    let body = "";
    stream.on("data", (chunk) => (body += chunk)).on("end", () => answer(stream, headers, body));
  }),
);

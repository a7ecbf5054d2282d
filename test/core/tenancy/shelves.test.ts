import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { ENDPOINTS } from "../../../src/contract/api.js";
import { rowsOf } from "../../../src/contract/fields.js";
import { connectTo } from "../../../src/core/db/connect.js";
import { openDatabase } from "../../../src/core/db/database.js";
import { MIGRATIONS } from "../../../src/core/db/migrations/index.js";
import { foldSizes } from "../../../src/core/tenancy/shelves.js";
import { useCloudflare } from "../../helpers/cloudflare-stand-in.js";
import { createDatabase, query } from "../../helpers/database.js";
import { idFieldsOf, makeEstate, requestFor } from "../../helpers/estate.js";
import { costOf, readsDuring } from "../../helpers/queries.js";
import { useServer } from "../../helpers/server.js";
import { ALLOW_LOOPBACK, useReceiver } from "../../helpers/webhook-receiver.js";

const surroundings = { cloudflare: useCloudflare(), receiver: useReceiver() };
const server = useServer({
  flags: () => ({ ...ALLOW_LOOPBACK, cloudflareUrl: surroundings.cloudflare.url }),
});
const SLOW = { timeout: 180_000 };

/** Each list, whole and narrowed to an owner or a domain. The backups of a domain are few, and are searched for. */
const LISTS = ENDPOINTS.filter(({ rpc, write }) => !write && rowsOf(rpc.output)).flatMap((endpoint) => {
  const filters = idFieldsOf(endpoint).filter((name) => !endpoint.path.includes(`{${name}}`));
  const kept = filters.filter(
    (name) => name === "user_id" || (name === "domain_id" && endpoint.path !== "/v1/backups"),
  );
  return [undefined, ...kept].map((by) => ({
    name: `${endpoint.route}${by ? ` by ${by}` : ""}`,
    endpoint,
    without: Object.fromEntries(filters.filter((name) => name !== by).map((name) => [name, undefined])),
  }));
});

let admin, estate;
async function makeOnce() {
  admin ??= await server.root.tenant({ role: "ADMIN" });
  estate ??= await makeEstate(await admin.tenant({ role: "RESELLER" }), surroundings);
}
const ask = (api, { endpoint, without }, paging) =>
  requestFor(api, estate, endpoint, { ...without, ...paging });

async function fold() {
  const db = openDatabase(server.databaseUrl, pino({ enabled: false }));
  await foldSizes(db).finally(() => db.destroy());
}

test("no list counts its rows for a page", SLOW, async () => {
  await makeOnce();
  const missing = [];
  for (const list of LISTS) {
    const reads = await readsDuring(() => ask(estate.api, list, { limit: 1 }));
    expect(reads.length > 0 || list.endpoint.path !== "/v1/domains").toBe(true);
    const table = reads
      .map(({ text }) => /^select count\(\*\) as "count" from "(\w+)"/.exec(text)?.[1])
      .find(Boolean);
    if (table)
      missing.push(
        `${list.name}: add to a migration: select shelve('${table}', 'lineage', 'user_id', 'domain_id');`,
      );
  }
  expect(missing, "Keep the scopes that its lists use").toEqual([]);
});

const MANY = 1500;
const numbered = (...columns) => columns.map((name) => `'${name}', ${name} || n`).join();
/** What must differ between the copies of a row. */
const DIFFERENCES = {
  accounts: `${numbered("username", "email")}, 'lineage', trim_array(lineage, 1) || fresh`,
  api_keys: "'key_hash', fresh",
  plans: numbered("slug"),
  domains: numbered("domain_name"),
  subdomains: numbered("full_name"),
  redirects: numbered("source_path"),
  cron_jobs: numbered("task_name"),
  dns_records: numbered("name"),
  databases: numbered("database_name"),
  mysql_users: `${numbered("username")}, 'is_primary', false`,
  email_accounts: numbered("email"),
  email_forwarders: numbered("source"),
  ftp_accounts: numbered("ftp_username"),
  backups: numbered("filename"),
  backup_schedules: numbered("name"),
  webhooks: numbered("name"),
  webhook_deliveries: "'seq', nextval('webhook_deliveries_seq_seq'), 'status', 'failed'",
  audit_events: "'seq', nextval('audit_events_seq_seq')",
};

async function multiply() {
  const { account, ids, api } = estate;
  await api.post(`/v1/webhooks/${ids.webhooks}/test`);
  const originals = {
    accounts: `id = '${account.id}'`,
    plans: `id = '${ids.plans}'`,
    webhooks: `id = '${ids.webhooks}'`,
    webhook_deliveries: `webhook_id = '${ids.webhooks}'`,
    dns_records: `id = '${ids.records}'`,
  };
  await server.sql("alter table dns_records disable trigger raise_serial");
  for (const [table, differences] of Object.entries(DIFFERENCES)) {
    // Three at a time share their microsecond.
    const copies = await server.sql(`insert into ${table} select copy.*
      from (select * from ${table} where ${originals[table] ?? `user_id = '${account.id}'`} limit 1) as original,
        (select n, gen_random_uuid() as fresh from generate_series(1, ${MANY}) as n) as numbers,
        json_populate_record(original::${table},
          json_build_object('id', fresh, 'created_at', created_at + n / 3 * interval '1 us', ${differences})) as copy
      returning id`);
    expect(copies, table).toHaveLength(MANY);
  }
  await server.sql("alter table dns_records enable trigger raise_serial");
  await server.sql("analyze");
}

test(
  "a page reads few rows of many, at any depth and for every role, and its total is exact",
  SLOW,
  async () => {
    await makeOnce();
    await multiply();
    // Its rows come after all the others.
    const newcomer = await server.root.tenant({ role: "RESELLER" });
    await newcomer.domain({ user_id: (await newcomer.account()).id });
    const user = await estate.api.key({ user_id: estate.account.id });
    await fold();

    let long = 0;
    for (const [role, api] of Object.entries({
      root: server.root,
      admin,
      reseller: estate.api,
      user,
      newcomer,
    })) {
      for (const list of LISTS.filter(
        ({ endpoint }) => !/cloudflare|license|server|files|\/logs/.test(endpoint.path),
      )) {
        const label = `${list.name}, for ${role}`;
        const pages = [{ limit: 2 }];
        const { status, body } = await ask(api, list, { limit: 2, page: MANY / 2 - 5 });
        if (status !== 200) continue;
        if (body.next_cursor) pages.push({ limit: 2, cursor: body.next_cursor });
        for (const paging of pages) {
          const { rows, buffers } = await costOf(server, () => ask(api, list, paging));
          expect.soft(rows, label).toBeLessThan(MANY / 3);
          expect.soft(buffers, label).toBeLessThan(500);
        }
        if (!body.next_cursor || list.endpoint.path === "/v1/unused-scopes") continue;
        long++;
        const rest = (await ask(api, list, { limit: 10_000, cursor: body.next_cursor })).data;
        expect.soft(MANY - 10 + rest.length, label).toBe(body.total);
        // A whole list is read from its table, and not from shelves.
        if (role !== "reseller" || /audit|deliveries/.test(list.name)) continue;
        const whole = (await ask(api, list, {})).data.map(({ id }) => id);
        expect
          .soft(
            [...body.data, ...rest].map(({ id }) => id),
            label,
          )
          .toEqual(whole.slice(MANY - 12));
      }
    }
    expect(long).toBeGreaterThan(4 * Object.keys(DIFFERENCES).length);
  },
);

test("a bound key's totals are of what it sees, and not of its owner's shelves", async () => {
  const user = await server.root.tenant();
  const [inside] = [await user.domain(), await user.domain()];
  const bound = await user.key({ domain_ids: [inside.id], scopes: ["domains:read", "keys:read"] });
  for (const path of ["/v1/domains", "/v1/api-keys", "/v1/audit-log"]) {
    const [{ body }, whole] = [await bound.get(`${path}?limit=100`), await user.get(`${path}?limit=100`)];
    expect([body.total, body.total < whole.body.total], path).toEqual([body.data.length, true]);
  }
});

test("writers do not wait for each other or for a fold, and only what commits is counted", async () => {
  const user = await server.root.tenant();
  const total = async () => (await user.get("/v1/domains?limit=1")).body.total;
  const [kept, undone] = [await connectTo(server.databaseUrl), await connectTo(server.databaseUrl)];
  onTestFinished(() => Promise.all([kept.end(), undone.end()]));
  const first = await user.domain();
  for (const client of [kept, undone]) {
    await client.query("begin; set local lock_timeout = '1ms'");
    await client.query(`insert into domains (environment, user_id, domain_name, document_root)
      values ('live', '${user.owner.id}', gen_random_uuid(), '/')`);
  }
  await undone.query(`delete from domains where id = '${first.id}'`);
  await fold();
  expect(await total()).toBe(1);
  await Promise.all([kept.query("commit"), undone.query("rollback")]);
  expect(await total()).toBe(2);
  await Promise.all([fold(), fold()]);
  expect(await total()).toBe(2);
});

test("a cascade takes its rows off every shelf, and an account cannot move", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  const customer = await reseller.account();
  await reseller.domain({ user_id: customer.id });
  const page = async () => (await reseller.get("/v1/domains?limit=1")).body;
  expect((await page()).total).toBe(1);
  await expect(
    server.sql(`update accounts set lineage = array[id] where id = '${customer.id}'`),
  ).rejects.toThrow("lineage");
  await server.sql(`delete from accounts where id = '${customer.id}'`);
  expect(await page()).toMatchObject({ data: [], total: 0 });
  await fold();
  expect(
    await server.sql(`select from (select shelf, count(*) from shelf_entries group by shelf) as counted
      full join shelf_sizes using (shelf) where count is distinct from size_of(shelf)`),
  ).toEqual([]);
});

test("an upgrade shelves what was stored, and shelving a table again counts nothing twice", async () => {
  const url = await createDatabase();
  const names = Object.keys(MIGRATIONS);
  const at = names.findIndex((name) => name.endsWith("-shelves"));
  const apply = (some) => query(url, some.map((name) => MIGRATIONS[name]).join(";"));
  await apply(names.slice(0, at));
  const id = crypto.randomUUID();
  await query(
    url,
    `
    insert into accounts (id, environment, lineage, role, username, email) values ('${id}', 'live', '{${id}}', 'ROOT', '', '');
    insert into api_keys (id, environment, user_id, name, key_hash, key_prefix, secret_sealed, scopes, rate_limit_tier,
      ip_whitelist, require_nonce) values ('${id}', 'live', '${id}', '', '', '', '', '{}', '', '{}', false);
    insert into usage_outcomes values ('${id}', 86400000, 'epoch', '', 200, '', 7, 1, 7, 7)`,
  );
  await apply(names.slice(at));
  await query(url, "select shelve('api_keys', 'lineage')");
  expect(
    await query(
      url,
      `select size_of(shelf)::int as keys, requests::int from usage_shelves
      where shelf = shelf_of('api_keys', 'lineage', '${id}', 'live')`,
    ),
  ).toEqual([{ keys: 1, requests: 7 }]);
});

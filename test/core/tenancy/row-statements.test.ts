import { sql } from "kysely";
import pg from "pg";
import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { openDatabase } from "../../../src/core/db/database.js";
import { createReader } from "../../../src/core/tenancy/reader.js";
import { domains } from "../../../src/resources/domains/store.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const CUSTOMERS = 3000;

test("neither a big tenant nor a small one inherits the other's plan", async () => {
  const [big, small] = [
    await server.root.account({ role: "RESELLER" }),
    await server.root.account({ role: "RESELLER" }),
  ];
  const own = await server.root.domain({ user_id: small.id });
  const [{ id }] = await server.sql(
    `with customers as (
       insert into accounts (id, environment, parent_id, lineage, role, username, email)
       select fresh.id, 'live', $1, lineage || fresh.id, 'USER', name, name || '@example.com'
       from accounts, (select gen_random_uuid() as id, 'c' || n as name from generate_series(1, $2) as n) as fresh
       where accounts.id = $1 returning id, username
     )
     insert into domains (environment, user_id, domain_name, document_root)
     select 'live', id, username || '.com', '/' from customers returning id`,
    [big.id, CUSTOMERS],
  );
  await server.sql("vacuum analyze accounts, domains");
  const db = openDatabase(server.databaseUrl, pino({ enabled: false }));
  onTestFinished(() => db.destroy());

  await db.transaction().execute(async (transaction) => {
    const as = (account) => createReader(transaction, { account, environment: "live" }, new Date());
    const soFar = sql`select sum(seq_tup_read + idx_tup_fetch) as read from pg_stat_xact_user_tables
      where relname in ('accounts', 'domains')`;
    async function rowsRead(work) {
      const before = await soFar.execute(transaction);
      await work();
      return (await soFar.execute(transaction)).rows[0].read - before.rows[0].read;
    }
    // PostgreSQL settles on a plan after five runs.
    for (let run = 0; run < 10; run++) {
      await as(small).get(domains, own.id);
      expect(await as(big).all(domains)).toHaveLength(CUSTOMERS);
    }
    expect(await rowsRead(() => as(big).get(domains, id))).toBeLessThan(10);
    for (let run = 0; run < 10; run++) expect(await as(small).all(domains)).toMatchObject([{ id: own.id }]);
    expect(await rowsRead(() => as(big).all(domains))).toBeGreaterThanOrEqual(CUSTOMERS);

    const { rows } =
      await sql`select statement from pg_prepared_statements where statement like '%order by%'`.execute(
        transaction,
      );
    const owners = rows.map(({ statement }) => [big, small].findIndex(({ id }) => statement.includes(id)));
    expect(owners.sort()).toEqual([0, 1]);
  });
});

test("creating a key holds up neither another nor a suspension, and its owner's deletion announces it", async () => {
  const owner = await server.root.account();
  await server.sql(`
    create function pause() returns trigger language plpgsql
      as 'begin perform pg_advisory_xact_lock_shared(7); return new; end';
    create trigger pause before insert on audit_events for each row
      when (new.action = 'key.created' and new.resource_name = 'slow') execute function pause()`);
  const holder = new pg.Client(server.databaseUrl);
  await holder.connect();
  await holder.query("select pg_advisory_lock(7)");
  const waiting =
    "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
  const untilWaiting = (count) =>
    expect.poll(() => server.sql(waiting), { timeout: 30_000 }).toHaveLength(count);

  const slow = server.root.key({ name: "slow", user_id: owner.id });
  await untilWaiting(1);
  await server.root.key({ name: "quick", user_id: owner.id });
  expect((await server.root.post(`/v1/accounts/${owner.id}/suspend`, {})).status).toBe(200);
  const deleting = server.root.delete(`/v1/accounts/${owner.id}`);
  await untilWaiting(2);
  const late = server.root.post("/v1/api-keys", { name: "late", scopes: ["*:*"], user_id: owner.id });
  await untilWaiting(3);
  await holder.end();

  await slow;
  expect([(await deleting).status, (await late).status]).toEqual([200, 404]);
  const events = await server.sql(
    "select action || ' ' || resource_name as event from audit_events where user_id = $1 and resource_type = 'key' order by 1",
    [owner.id],
  );
  expect(events.map(({ event }) => event)).toEqual([
    "key.created quick",
    "key.created slow",
    "key.deleted quick",
    "key.deleted slow",
  ]);
});

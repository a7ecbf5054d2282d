import { sql } from "kysely";
import { pino } from "pino";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { isUnavailable, openDatabase } from "../../../src/core/db/database.js";
import { MAX_PREPARED } from "../../../src/core/db/prepared.js";
import { defineStatement } from "../../../src/core/db/statement.js";
import { createDatabase, query } from "../../helpers/database.js";

let url;
let db;
beforeAll(async () => {
  url = await createDatabase();
  db = openDatabase(url, pino({ enabled: false }));
});
afterAll(() => db.destroy());

let tables = 0;
/** A table with the row 1, and statements on it that have run often enough to be prepared. */
async function newTable() {
  const name = `notes_${++tables}`;
  await query(url, `create table ${name} (id int primary key, size int, spare text)`);
  const add = defineStatement((db, { id }) => db.insertInto(name).values({ id, size: 7 }).returningAll());
  const get = defineStatement((db, { id }) => db.selectFrom(name).selectAll().where("id", "=", id));
  for (const id of [1, -1, -2]) await add.run(db, { id }).then(() => get.lookUp(db, { id }));
  const ids = async () =>
    (await query(url, `select id from ${name} where id > 0 order by 1`)).map(({ id }) => id);
  return { name, add, get, ids };
}
const transact = (work) => db.transaction().execute(work);
const preparedOn = async (connection) =>
  (await sql`select statement from pg_prepared_statements`.execute(connection)).rows.map(
    (row) => row.statement,
  );

test("a column that another node adds fails no statement, even inside a transaction", async () => {
  const { name, add, get } = await newTable();
  await transact(async (transaction) => {
    expect((await preparedOn(transaction)).filter((text) => text.includes(name))).toHaveLength(2);
    await query(url, `alter table ${name} add later text default 'new'`);
    expect(await add.run(transaction, { id: 2 })).toMatchObject([{ id: 2, size: 7 }]);
    expect(await get.run(transaction, { id: 1 })).toMatchObject([{ id: 1, size: 7 }]);
  });
});

test.each(["alter size type bigint", "drop spare"])("after `%s` a read is repeated", async (change) => {
  for (const way of ["lookUp", "run"]) {
    const { name, get } = await newTable();
    await query(url, `alter table ${name} ${change}`);
    expect(await get[way](db, { id: 1 })).toMatchObject([{ id: 1, size: 7 }]);
  }
});

test("and a transaction is undone, told to try again, and then succeeds", async () => {
  const { name, add, ids } = await newTable();
  await query(url, `alter table ${name} alter size type bigint`);
  const write = () => transact((transaction) => add.run(transaction, { id: 2 }));
  expect(await write().catch(isUnavailable)).toBe(true);
  await write();
  expect(await ids()).toEqual([1, 2]);
});

test("a connection keeps a bounded number of statements, for a bounded time", () =>
  db.connection().execute(async (connection) => {
    let most = 0;
    for (let number = 0; number < 2.5 * MAX_PREPARED; number++) {
      const statement = defineStatement((db) => db.selectNoFrom(sql.lit(number).as("number")));
      for (const _ of [1, 2, 3]) expect(await statement.run(connection, {})).toEqual([{ number }]);
      most = Math.max(most, (await preparedOn(connection)).length);
    }
    expect(most).toBeGreaterThan(MAX_PREPARED / 2);
    expect(most).toBeLessThanOrEqual(MAX_PREPARED);

    const later = vi.spyOn(performance, "now").mockReturnValue(performance.now() + 60_000);
    await defineStatement((db) => db.selectNoFrom(sql`0`.as("zero"))).run(connection, {});
    later.mockRestore();
    expect(await preparedOn(connection)).toEqual([]);
  }));

test("lookups of one moment share a round trip, and each has its own rows or its own failure", async () => {
  const divide = defineStatement((db, { by }) =>
    db.selectNoFrom([sql`60 / ${by}::int`.as("share"), sql`now()::text || pg_backend_pid()`.as("trip")]),
  );
  for (const _ of ["unprepared", "being prepared", "prepared"]) {
    const outcomes = await Promise.all(
      [0, 1, 2, 0, "x", 3].map((by) =>
        divide.lookUp(db, { by }).then(
          ([row]) => row,
          ({ code }) => code,
        ),
      ),
    );
    expect(outcomes.map((each) => each.share ?? each)).toEqual(["22012", 60, 30, "22012", "22P02", 20]);
    expect(outcomes[1].trip).toBe(outcomes[2].trip);
  }
});

test("a queued statement runs before the next query or the commit, and its failure undoes all", async () => {
  const { name, add, get, ids } = await newTable();
  await transact(async (transaction) => {
    await add.queue(transaction, { id: 2 });
    expect(await get.lookUp(transaction, { id: 2 })).toHaveLength(1);
    await add.queue(transaction, { id: 3 });
    expect(await transaction.selectFrom(name).selectAll().where("id", "=", 3).execute()).toHaveLength(1);
    await add.queue(transaction, { id: 4 });
  });
  const repeating = async (transaction) => {
    await add.run(transaction, { id: 5 });
    await add.queue(transaction, { id: 1 });
  };
  await expect(transact(repeating)).rejects.toMatchObject({ code: "23505" });
  const hiding = (transaction) =>
    repeating(transaction).then(() => get.run(transaction, { id: 1 }).catch(() => {}));
  await expect(transact(hiding)).rejects.toMatchObject({ name: "AbortedTransactionError" });
  const refusing = (transaction) =>
    add.queue(transaction, { id: 6 }).then(() => Promise.reject(new Error("No")));
  await expect(transact(refusing)).rejects.toThrow("No");
  expect(await ids()).toEqual([1, 2, 3, 4]);
});

test("a transaction has the settings that it asks for", async () => {
  const settings = sql`select current_setting('transaction_isolation') as level,
    current_setting('transaction_read_only') as read_only`;
  const snapshot = db.transaction().setIsolationLevel("repeatable read").setAccessMode("read only");
  for (const _ of [1, 2, 3]) {
    const { rows } = await snapshot.execute((transaction) => settings.execute(transaction));
    expect(rows).toEqual([{ level: "repeatable read", read_only: "on" }]);
  }
});

import fc from "fast-check";
import pg from "pg";
import { expect, inject, test } from "vitest";
import { readPostgresTime, writeIsoTime } from "../../src/support/iso-time.js";

const max = new Date("9999-12-30");

test("a time is written as toISOString writes it", () => {
  const time = fc.oneof(
    fc.date({ noInvalidDate: true }),
    fc.date({ min: new Date(0), max, noInvalidDate: true }),
  );
  fc.assert(
    fc.property(time, (each) => writeIsoTime(each) === each.toISOString()),
    { numRuns: 5000 },
  );
  expect(() => writeIsoTime(new Date(Number.NaN))).toThrow(RangeError);
});

test("PostgreSQL's times are read as pg reads them, or are left to it", async () => {
  const client = new pg.Client(inject("postgresUrl"));
  await client.connect();
  const times = `select time, time::text as text from (
    select to_timestamp(round((1e9 + random() * 3e9)::numeric, n % 7)) as time from generate_series(1, 2000) as n) as all_times`;
  for (const zone of ["0", "-11", "13"]) {
    await client.query(`set time zone ${zone}`);
    const { rows } = await client.query(times);
    expect(rows.map(({ text }) => readPostgresTime(text))).toEqual(rows.map(({ time }) => time));
  }
  await client.end();
  const others = [
    "infinity",
    "2030-01-31 12:00:00+05:30",
    "0099-01-31 12:00:00+00",
    "2030-01-31 12:00:00+00 BC",
  ];
  expect(others.map(readPostgresTime)).toEqual(others.map(() => undefined));
});

import fc from "fast-check";
import pg from "pg";
import { expect, inject, onTestFinished, test } from "vitest";
import { connectTo } from "../../../src/core/db/connect.js";

test("rows read as pg's own client reads them, whatever their text and length", async () => {
  const [ours, stock] = [await connectTo(inject("postgresUrl")), new pg.Client(inject("postgresUrl"))];
  await stock.connect();
  onTestFinished(() => Promise.all([ours.end(), stock.end()]));
  const text = fc.oneof(fc.string(), fc.string({ unit: "grapheme" }), fc.constant(null));
  const query = `select a, null as gap, repeat(a, n * n) as long, b, n
    from (select $1::text as a, $2::text as b) as given, generate_series(0, 60) as n`;
  await fc.assert(
    fc.asyncProperty(text, text, async (...values) => {
      expect((await ours.query(query, values)).rows).toEqual((await stock.query(query, values)).rows);
    }),
    { numRuns: 30 },
  );
});

test("a long result is decoded a little at each turn of the event loop, however much has arrived", async () => {
  const client = await connectTo(inject("postgresUrl"));
  onTestFinished(() => client.end());
  const query = client.query(new pg.Query("select repeat('x', 1000) from generate_series(1, 5000)"));
  const rowsByTurn = [0];
  let turn = setImmediate(function count() {
    rowsByTurn.push(0);
    turn = setImmediate(count);
  });
  query.on("row", () => rowsByTurn[rowsByTurn.length - 1]++);
  // The socket fills meanwhile.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
  const { rowCount } = await new Promise((resolve) => query.on("end", resolve));
  clearImmediate(turn);
  expect(rowCount).toBe(5000);
  expect(Math.max(...new Set(rowsByTurn))).toBeLessThan(300);
});

import pg from "pg";
import { expect, inject, onTestFinished, test } from "vitest";
import { connectTo } from "../../../src/core/db/connect.js";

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

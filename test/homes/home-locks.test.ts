import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { createHomeLocks } from "../../src/homes/home-locks.js";
import { createDatabase } from "../helpers/database.js";

const stops = [];
let nodes;
beforeAll(async () => {
  const parts = { databaseUrl: await createDatabase(), lifecycle: { onStop: (stop) => stops.push(stop) } };
  nodes = [createHomeLocks(parts), createHomeLocks(parts)];
});
afterAll(() => Promise.all(stops.map((stop) => stop())));

test("holders on two nodes take turns, even when they fail", async () => {
  let count = 0;
  async function increment() {
    const seen = count;
    await sleep(2);
    count = seen + 1;
    if (count % 2) throw new Error("odd");
  }
  await Promise.allSettled(Array.from({ length: 20 }, (_, index) => nodes[index % 2]("a", increment)));
  expect(count).toBe(20);
});

test("a waiter gives up with a 409, and other homes do not wait", async () => {
  await nodes[0]("a", async () => {
    for (const hold of nodes) {
      await expect(hold("a", async () => {}, { patience: 30 })).rejects.toMatchObject({ status: 409 });
      expect(await hold("b", async () => "ran")).toBe("ran");
    }
  });
  expect(await nodes[1]("a", async () => "ran")).toBe("ran");
});

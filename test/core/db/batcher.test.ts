import { pino } from "pino";
import { expect, test } from "vitest";
import { createBatcher } from "../../../src/core/db/batcher.js";
import { createLifecycle } from "../../../src/support/lifecycle.js";

test("100,000 items wait out an outage, in order, and the rest are counted as dropped", async () => {
  const log = [];
  const logger = pino({}, { write: (line) => log.push(JSON.parse(line)) });
  const lifecycle = createLifecycle(logger);
  const written = [];
  let isAway = true;
  async function write(batch) {
    if (isAway) throw Object.assign(new Error("refused"), { code: "ECONNREFUSED" });
    written.push(...batch);
  }
  const batcher = createBatcher("items", write, { lifecycle, logger });
  batcher.add(0);
  await expect(batcher.flush()).rejects.toThrow("refused");
  for (let item = 1; item < 100_007; item++) batcher.add(item);
  expect([batcher.waiting(), batcher.dropped()]).toEqual([100_000, 7]);

  isAway = false;
  await batcher.flush();
  expect([written.length, written.every((item, index) => item === index)]).toEqual([100_000, true]);

  isAway = true;
  batcher.add(0);
  await lifecycle.stop();
  expect(log.map(({ dropped }) => dropped)).toEqual([7, 1]);
});

import fc from "fast-check";
import { expect, test } from "vitest";
import { createMemoryLimiter } from "../../../src/access/keys/memory-limiter.js";

const SPANS = { minute: 60_000, hour: 3_600_000 };

const usedAt = (times, now, window) => times.filter((time) => now - time < SPANS[window]).length;
const passesAt = (times, now, limits) =>
  Object.keys(SPANS).every((window) => usedAt(times, now, window) < limits[window]);

const limits = fc.record({ minute: fc.integer({ min: 1, max: 6 }), hour: fc.integer({ min: 1, max: 20 }) });
const pause = fc.oneof(
  { weight: 5, arbitrary: fc.nat(3) },
  { weight: 3, arbitrary: fc.nat(70_000) },
  { weight: 2, arbitrary: fc.constantFrom(59_999, 60_000, 60_001, 1_800_000, 3_599_999, 3_600_000) },
);
const step = fc.record({ pause, key: fc.constantFrom("a", "b"), tier: fc.nat(9), sweep: fc.boolean() });

test("agrees with a naive model, through changes of tier", async () => {
  const property = fc.asyncProperty(
    limits,
    limits,
    fc.array(step, { minLength: 30, maxLength: 150 }),
    async (usual, other, steps) => {
      let now = 1_700_000_000_000;
      const limiter = createMemoryLimiter(() => now);
      const admitted = { a: [], b: [] };

      for (const { pause, key, tier, sweep } of steps) {
        now += pause;
        if (sweep) limiter.sweep();
        const [times, current] = [admitted[key], tier === 0 ? other : usual];
        const verdict = await limiter.charge(key, current);

        expect(verdict.chargedAt !== undefined).toBe(passesAt(times, now, current));
        if (verdict.chargedAt === undefined) {
          expect(passesAt(times, now + verdict.wait, current)).toBe(true);
          expect(passesAt(times, now + verdict.wait - 1, current)).toBe(false);
        } else times.push(now);
        for (const window of Object.keys(SPANS)) {
          expect(verdict[window].remaining).toBe(Math.max(0, current[window] - usedAt(times, now, window)));
        }
      }
    },
  );
  await fc.assert(property, { seed: 3002, numRuns: 300 });
});

test("a clock that is set back frees nothing", async () => {
  let now = 1_700_000_000_000;
  const limiter = createMemoryLimiter(() => now);
  const two = { minute: 2, hour: 100 };
  await limiter.charge("a", two);
  now -= 120_000;
  expect((await limiter.charge("a", two)).chargedAt).toBeDefined();
  expect((await limiter.charge("a", two)).chargedAt).toBeUndefined();
});

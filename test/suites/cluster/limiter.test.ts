import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { connectRedis } from "../../../src/access/cluster/redis-connection.js";
import { createSharedLimiter } from "../../../src/access/cluster/shared-limiter.js";
import { createMemoryLimiter } from "../../../src/access/keys/memory-limiter.js";
import { unique } from "../../helpers/api.js";
import { startRedis } from "../../helpers/redis.js";

const SPANS = { minute: 60_000, hour: 3_600_000 };

const within = (times, now, window) => times.filter((time) => now - time < SPANS[window]);
const passesAt = (times, now, limits) =>
  Object.keys(SPANS).every((window) => within(times, now, window).length < limits[window]);

const limits = fc.record({ minute: fc.integer({ min: 1, max: 6 }), hour: fc.integer({ min: 1, max: 20 }) });
const pause = fc.oneof(
  { weight: 5, arbitrary: fc.nat(2) },
  { weight: 3, arbitrary: fc.nat(70_000) },
  { weight: 2, arbitrary: fc.constantFrom(59_999, 60_000, 60_001, 1_800_000, 3_599_999, 3_600_000) },
);
const call = fc.record({ key: fc.nat(1), tier: fc.nat(9), nonce: fc.option(fc.nat(40)), refusal: fc.nat(7) });
const turn = fc.record({ pause, calls: fc.array(call, { minLength: 1, maxLength: 5 }) });

test("the limiter in Redis agrees with a naive model, in one trip for each turn", async () => {
  const redis = await startRedis();
  const connection = await connectRedis(redis.url, "test:");
  onTestFinished(connection.close);
  await redis.cli("set", "test:mark", "mark");
  let now = 1_700_000_000_000;
  let trips = 0;
  // The real script, with the test's time in place of Redis's.
  function ask(script, payload) {
    trips++;
    const args = ["mark", payload, `${Math.floor(now / 1000)}`, `${(now % 1000) * 1000}`];
    return connection.run(script.replace("redis.call('TIME')", "{ARGV[4], ARGV[5]}"), args, 30_000);
  }
  const limiter = createSharedLimiter({ ask }, createMemoryLimiter(Date.now), Date.now);

  async function agrees(usual, other, turns) {
    const keys = [0, 1].map(() => ({ keyId: unique("key"), times: [], nonces: new Set() }));
    trips = 0;
    for (const { pause, calls } of turns) {
      now += pause;
      const questions = calls.map(({ key, tier, nonce, refusal }) => ({
        keyId: keys[key].keyId,
        nonce: nonce === null ? undefined : { nonce: `n${nonce}`, expiresAt: Date.now() + 600_000 },
        windows: tier === 0 ? other : usual,
        charging: refusal > 0,
      }));
      const answers = await Promise.allSettled(questions.map(limiter.consult));

      for (const [index, { nonce, windows, charging }] of questions.entries()) {
        const [{ times, nonces }, { value: verdict, reason }] = [keys[calls[index].key], answers[index]];
        expect(reason?.reason).toBe(nonces.has(nonce?.nonce) ? "NONCE_REUSED" : undefined);
        if (nonce) nonces.add(nonce.nonce);
        if (reason) continue;
        const passes = passesAt(times, now, windows);
        expect([verdict.chargedAt, verdict.wait === 0]).toEqual([
          passes && charging ? now : undefined,
          passes,
        ]);
        if (!passes)
          expect([-1, 0].map((ms) => passesAt(times, now + verdict.wait + ms, windows))).toEqual([
            false,
            true,
          ]);
        else if (charging) times.push(now);
        for (const [window, limit] of Object.entries(windows)) {
          const { length: used, 0: oldest } = within(times, now, window);
          const reset = Math.ceil((used === 0 ? now : oldest + SPANS[window]) / 1000);
          expect(verdict[window]).toEqual({ limit, used, remaining: Math.max(0, limit - used), reset });
        }
      }
    }
    expect(trips).toBe(turns.length);
  }
  const turns = fc.array(turn, { minLength: 20, maxLength: 60 });
  await fc.assert(fc.asyncProperty(limits, limits, turns, agrees), { seed: 3002, numRuns: 100 });
});

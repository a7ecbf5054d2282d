import { setImmediate as settled } from "node:timers/promises";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { createTurns } from "../../../src/core/fairness/turns.js";
import { Cancellation } from "../../../src/support/cancellation.js";

/** An account is its lineage beneath ROOT, such as "reseller/a", or "" for ROOT. */
function lane(capacity) {
  const turns = createTurns({ what: "tea", ...capacity });
  const [started, held, refused] = [[], [], []];
  async function ask(accounts, cancellation) {
    for (const account of accounts) {
      const claim = {
        lineage: `root/${account}`.split("/").filter(Boolean),
        isAdministrator: !account,
        cancellation,
      };
      turns.take(claim).then(
        (end) => started.push(account) && held.push(end),
        (error) => refused.push([account, error]),
      );
    }
    await settled();
  }
  async function finish(count = Infinity) {
    for (let done = 0; done < count && held.length > 0; done++) await settled(held.shift()());
  }
  return { turns, started, held, refused, ask, finish };
}

const times = (count, account) => Array(count).fill(account);

test("turns go round the accounts, however many calls each has waiting", async () => {
  const { ask, finish, started, turns } = lane({ atOnce: 1 });
  await ask([..."aaaabbc"]);
  await finish();
  expect([started.join(""), turns.isIdle()]).toEqual(["abcabaa", true]);
});

test.each([
  ["a customer that has calls waiting rests after each turn", "a", 100, 300],
  ["for a second at most", "a", 5000, 1000],
  ["an administrator does not rest", "", 100, 0],
])("%s", async (_, account, work, rest) => {
  vi.useFakeTimers({ toFake: ["setTimeout", "performance"] });
  onTestFinished(vi.useRealTimers);
  const { ask, finish, turns } = lane({ atOnce: 1, rest: 3 });
  await ask([account, account]);
  vi.advanceTimersByTime(work);
  await finish(1);
  await vi.runAllTimersAsync();
  expect([performance.now() - work, turns.waiting()]).toEqual([rest, 0]);
  // Nothing waits behind the last.
  await finish(1);
  expect(turns.isIdle()).toBe(true);
});

test("a reseller's accounts share one turn of each round, and pass it round", async () => {
  const { ask, finish, started } = lane({ atOnce: 1 });
  await ask(["r/a", "r/a", "r/b", "r", "n", "n", "n"]);
  await finish();
  expect(started).toEqual(["r/a", "n", "r/b", "n", "r", "n", "r/a"]);
});

test.each([
  ["a customer", times(9, "a"), 2],
  ["ROOT", times(9, ""), 4],
  ["a reseller with many accounts", [..."abcdefghi"].map((name) => `r/${name}`), 5],
])("%s leaves room for a newcomer", async (_, flood, share) => {
  const { ask, started } = lane({ atOnce: 6, spare: 2, perCustomer: 2 });
  await ask(flood);
  await ask(["n"]);
  expect(started).toEqual([...flood.slice(0, share), "n"]);
});

test("only the account whose queue is full is refused, and never work that must finish", async () => {
  const { ask, finish, refused, started } = lane({ atOnce: 1, places: 2 });
  const committed = new Cancellation();
  committed.mustFinish();
  await ask([...times(4, "r/a"), "r/b", "n"]);
  await ask(["r/a"], committed);
  expect(refused).toMatchObject([["r/a", { status: 429, retryAfter: 1 }]]);
  await finish();
  expect(started).toHaveLength(6);
});

test("more accounts give a family no queue without end", async () => {
  const { ask, turns, refused } = lane({ atOnce: 1, places: 2 });
  await ask(Array.from({ length: 100 }, (_, index) => times(2, `r/${index}`)).flat());
  expect(turns.waiting()).toBe(32);
  await ask(["n", "n"]);
  expect([turns.waiting(), refused.length]).toEqual([34, 167]);
});

test("a waiter that is given up frees its place, and a holder keeps its turn", async () => {
  const { ask, finish, refused, started, turns } = lane({ atOnce: 1, places: 1 });
  const [cancellation, reason] = [new Cancellation(), new Error("gone")];
  await ask(["a", "a"], cancellation);
  cancellation.cancel(() => reason);
  await ask(["a"]);
  expect([refused, started, turns.waiting()]).toEqual([[["a", reason]], ["a"], 1]);
  await finish();
  expect([started, turns.isIdle()]).toEqual([["a", "a"], true]);
});

test("work that fails ends its turn", async () => {
  const { turns } = lane({ atOnce: 1 });
  await expect(turns.run({ lineage: [] }, () => Promise.reject(new Error("no")))).rejects.toThrow("no");
  expect(turns.isIdle()).toBe(true);
});

test("no sequence overfills a lane or strands a waiter", async () => {
  const step = fc.constantFrom("", "a", "r", "r/a", "r/b", "m/r/a", "finish", "cancel");
  const property = fc.asyncProperty(fc.array(step, { maxLength: 60, size: "max" }), async (steps) => {
    const { ask, finish, held, turns } = lane({ atOnce: 3, spare: 1, perCustomer: 2, places: 3 });
    const calls = [];
    for (const each of steps) {
      if (each === "finish") await finish(1);
      else if (each === "cancel") calls.pop()?.cancel(() => new Error("gone"));
      else await ask([each], calls[calls.push(new Cancellation()) - 1]);
      expect(held.length).toBeLessThanOrEqual(3);
    }
    await finish();
    expect(turns.isIdle()).toBe(true);
  });
  await fc.assert(property, { seed: 14 });
});

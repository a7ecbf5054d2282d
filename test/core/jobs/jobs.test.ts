import { pino } from "pino";
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { openDatabase } from "../../../src/core/db/database.js";
import { migrate } from "../../../src/core/db/migrate.js";
import { createJobs } from "../../../src/core/jobs/jobs.js";
import { createLifecycle } from "../../../src/support/lifecycle.js";
import { createDatabase } from "../../helpers/database.js";

let db;
let now;
let log;
const logger = pino({}, { write: (line) => log.push(line) });
const eventually = (check) => vi.waitFor(check, 20_000);
const waiting = () => db.selectFrom("jobs").selectAll().execute();

beforeEach(async () => {
  [now, log] = [Date.now(), []];
  db = openDatabase(await createDatabase(), logger);
  await migrate(db);
  onTestFinished(() => db.destroy());
});

function node(define) {
  const lifecycle = createLifecycle(logger);
  const jobs = createJobs({ db, clock: () => now, logger, lifecycle });
  const queue = define(jobs);
  jobs.start();
  onTestFinished(lifecycle.stop);
  const add = (payload, options, unfiltered = db) =>
    queue.add({ unfiltered, afterwards: (task) => task(true) }, payload, options);
  return { add, stop: lifecycle.stop };
}

const working = (run, concurrency) => node((jobs) => jobs.queue("work", { run, concurrency }));

test("each job runs once over two nodes, and one that is rolled back never", async () => {
  const seen = [];
  const nodes = [1, 2].map(() => working(async ({ n }) => void seen.push(n), 3));
  const undone = db.transaction().execute(async (transaction) => {
    await nodes[0].add({ n: -1 }, {}, transaction);
    throw new Error("undone");
  });
  await expect(undone).rejects.toThrow("undone");
  await Promise.all(Array.from({ length: 40 }, (_, n) => nodes[n % 2].add({ n })));
  await eventually(async () => expect(await waiting()).toEqual([]));
  expect(seen.sort((a, b) => a - b)).toEqual([...Array(40).keys()]);
});

test("a job that throws is logged and retried, and one may ask for a retry", async () => {
  const attempts = [];
  const { add } = working(async (_, { number }) => {
    attempts.push(number);
    if (number === 1) throw new Error("first try");
    return number === 2 ? { retryIn: 60_000 } : undefined;
  });
  await add({});
  for (const [attempt, pause] of [
    [1, 2000],
    [2, 60_000],
  ]) {
    await eventually(async () =>
      expect(await waiting()).toMatchObject([
        { attempts: attempt, leased_until: null, run_at: new Date(now + pause) },
      ]),
    );
    now += pause;
  }
  await eventually(async () => expect(await waiting()).toEqual([]));
  expect([attempts, log]).toEqual([[1, 2, 3], [expect.stringContaining("first try")]]);
});

test("jobs with one key take turns, and those that waited run as one", async () => {
  const releases = [];
  const { add } = working(() => new Promise((release) => releases.push(release)), 4);
  await add({}, { key: "a" });
  await eventually(() => expect(releases).toHaveLength(1));
  for (let count = 0; count < 5; count++) await add({}, { key: "a" });
  expect(releases).toHaveLength(1);
  releases[0]();
  await eventually(() => expect(releases).toHaveLength(2));
  expect(await waiting()).toHaveLength(1);
  releases[1]();
});

test("accounts take turns, and a family's backlog leaves a worker for the others", async () => {
  const [started, releases] = [[], []];
  const run = ({ name }) => new Promise((release) => releases.push(release) && started.push(name));
  let queue;
  node((jobs) => (queue = jobs.queue("work", { run, byAccount: true })));
  async function add(name, ...lineage) {
    const caller = { account: { lineage: ["root", ...lineage] } };
    await queue.add({ unfiltered: db, afterwards: (task) => task(true), caller }, { name });
  }
  const seen = (...names) => eventually(() => expect(started).toEqual(names));

  for (const name of ["a1", "a2", "a3"]) await add(name, "reseller", "a");
  await seen("a1");
  await add("b1", "reseller", "b");
  await add("c1", "c");
  await seen("a1", "c1");
  await add("d1", "d");
  releases[1]();
  await seen("a1", "c1", "d1");
  releases[0]();
  await seen("a1", "c1", "d1", "b1");
  releases[2]();
  releases[3]();
  await seen("a1", "c1", "d1", "b1", "a2");
  releases[4]();
  await seen("a1", "c1", "d1", "b1", "a2", "a3");
  releases[5]();
});

test("a job cut short by a stop, or whose lease has run out, is run again", async () => {
  let started = false;
  const first = working(
    (_, { signal }) =>
      new Promise((_resolve, reject) => (started = !signal.addEventListener("abort", reject))),
  );
  await first.add({ from: "stop" });
  await eventually(() => expect(started).toBe(true));
  await first.stop();
  const past = new Date(now - 60_000);
  await db
    .insertInto("jobs")
    .values({ queue: "work", payload: { from: "crash" }, run_at: past, leased_until: past, attempts: 1 })
    .execute();

  const seen = [];
  working(async ({ from }, { number }) => void seen.push(`${from} ${number}`));
  await eventually(() => expect(seen).toEqual(["crash 2", "stop 1"]));
});

test("a recurring task runs once per interval over two nodes", async () => {
  const times = [];
  for (const _ of [1, 2]) node((jobs) => jobs.recur("task", 60_000, async () => times.push(now)));
  await eventually(() => expect(times).toEqual([now]));
  now += 60_000;
  await eventually(() => expect(times).toEqual([now - 60_000, now]));
});

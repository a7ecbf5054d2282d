// Each count is run by hand, so that it falls on an exact step of a rotation. It keeps nothing in memory
// from one run to the next, so every run is also a restart.
import * as fs from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { pino } from "pino";
import { afterAll, beforeAll, beforeEach, expect, test } from "vitest";
import { openDatabase } from "../../../src/core/db/database.js";
import { countLogs } from "../../../src/resources/bandwidth/counter.js";
import { logLine } from "../../helpers/access-log.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
let db;
let domain;
let folder;
let log;
let written;
let warnings;

const logger = pino({}, { write: (line) => warnings.push(JSON.parse(line).msg) });

async function begin() {
  domain = await server.root.domain();
  folder = fs.mkdtempSync(join(server.dataDir, "logs-"));
  log = join(folder, `${domain.domain}.log`);
  written = { bytes_used: 0, requests: 0 };
  warnings = [];
}

beforeAll(() => {
  db = openDatabase(server.databaseUrl, logger);
});
beforeEach(begin);
afterAll(() => db.destroy());

/** Each line differs from all others. */
function write(lines = 1, file = log) {
  const sizes = Array.from({ length: lines }, () => ++written.requests);
  for (const size of sizes) written.bytes_used += size;
  fs.appendFileSync(file, sizes.map((size) => logLine(size)).join(""));
}

const run = (signal = new AbortController().signal) =>
  countLogs({ db, logger, clock: server.now, signal }, folder);
const counted = async () => (await server.root.get(`/v1/bandwidth/domains/${domain.id}`)).data;

async function expectExact() {
  await run();
  expect(await counted()).toMatchObject(written);
}

function compress(file) {
  fs.writeFileSync(`${file}.gz`, gzipSync(fs.readFileSync(file)));
  fs.rmSync(file);
}

/** As logrotate does it, with a chance to count between any two steps. */
async function rotate({ copies, compresses }, between = async () => {}) {
  for (let number = 30; number > 0; number--) {
    const suffix = ["", ".gz"].find((each) => fs.existsSync(`${log}.${number}${each}`));
    if (suffix !== undefined) fs.renameSync(`${log}.${number}${suffix}`, `${log}.${number + 1}${suffix}`);
  }
  if (copies) {
    const content = fs.readFileSync(log);
    for (const part of [content.subarray(0, content.length / 2), content]) {
      fs.writeFileSync(`${log}.1`, part);
      await between();
    }
    fs.truncateSync(log);
  } else {
    fs.renameSync(log, `${log}.1`);
    await between();
    // The web server has not yet reopened its log.
    write(1, `${log}.1`);
    fs.writeFileSync(log, "");
  }
  await between();
  if (!compresses) return;
  fs.writeFileSync(`${log}.1.gz`, gzipSync(fs.readFileSync(`${log}.1`)));
  await between();
  fs.rmSync(`${log}.1`);
}

const STYLES = [false, true].flatMap((copies) => [false, true].map((compresses) => ({ copies, compresses })));

test.each(STYLES)("a count at every step of %j", async (style) => {
  for (const lines of [4, 9]) {
    write(lines);
    await expectExact();
    await rotate(style, expectExact);
  }
  await expectExact();
  expect(warnings).toEqual([]);
});

test.each(STYLES)("three rotations of %j between counts", async (style) => {
  write(3);
  await expectExact();
  for (const lines of [2, 20, 1]) {
    write(lines);
    await rotate(style);
  }
  write(30);
  await expectExact();
  await expectExact();
});

test("any mix of writes, rotations and counts", async () => {
  const step = fc.record({ lines: fc.nat(20), style: fc.constantFrom(undefined, ...STYLES) });
  const property = fc.asyncProperty(
    fc.array(step, { maxLength: 6 }),
    fc.infiniteStream(fc.boolean()),
    async (steps, coins) => {
      await begin();
      const maybeCount = () => coins.next().value && run();
      for (const { lines, style } of steps) {
        write(lines);
        await maybeCount();
        if (style) await rotate(style, maybeCount);
      }
      await expectExact();
    },
  );
  await fc.assert(property, { numRuns: 25 });
});

test.each([false, true])("generations of identical lines are told apart (copies: %s)", async (copies) => {
  const line = logLine(10);
  fs.writeFileSync(log, line.repeat(3));
  await run();
  fs.appendFileSync(log, line);
  (copies ? fs.copyFileSync : fs.renameSync)(log, `${log}-20260301`);
  fs.writeFileSync(log, line.repeat(2));
  written = { bytes_used: 60, requests: 6 };
  await expectExact();
  await expectExact();
});

test("truncation with no copy, a file that is missed once, and a moved folder", async () => {
  write(3);
  await run();
  fs.truncateSync(log);
  write(5);
  await expectExact();
  fs.renameSync(log, `${log}.hidden`);
  write(1);
  await expectExact();
  fs.renameSync(`${log}.hidden`, `${log}.1`);
  await expectExact();
  fs.cpSync(folder, `${folder}-moved`, { recursive: true });
  folder += "-moved";
  await expectExact();
});

test("a line is counted once it is whole", async () => {
  const line = logLine(1234);
  const cut = line.indexOf("1234 ") + 2;
  write(2);
  fs.appendFileSync(log, line.slice(0, cut));
  await expectExact();
  fs.appendFileSync(log, line.slice(cut));
  written = { bytes_used: 1237, requests: 3 };
  await expectExact();
});

test("garbage, huge lines and a damaged archive cost no other line", async () => {
  fs.writeFileSync(`${log}.2.gz`, "not an archive\n");
  fs.writeFileSync(log, Buffer.concat([Buffer.alloc(3_000_000, 0xff), Buffer.from("\n\0\n")]));
  fs.appendFileSync(log, logLine(0).replace("curl/8", "x".repeat(1_000_000)));
  written.requests++;
  write(2, `${log}.1`);
  compress(`${log}.1`);
  write(2);
  await expectExact();
  expect(warnings).toEqual([expect.stringContaining("damaged"), expect.stringContaining("skipped")]);
});

test("nodes that count at once count once", async () => {
  for (let round = 0; round < 3; round++) {
    write(100);
    await Promise.all([run(), run(), run(), run()]);
    expect(await counted()).toMatchObject(written);
  }
});

test("a commit that fails moves no position", async () => {
  write(5);
  await server.sql("alter table bandwidth_usage add constraint broken check (false) not valid");
  await run();
  await server.sql("alter table bandwidth_usage drop constraint broken");
  expect((await counted()).requests).toBe(0);
  await expectExact();
});

test("a stop in the middle of a long file resumes from its last commit", async () => {
  write(250_000);
  let chunks = 0;
  const signal = {
    aborted: false,
    throwIfAborted() {
      this.aborted = ++chunks > 280;
      if (this.aborted) throw new Error("stopped");
    },
  };
  await expect(run(signal)).rejects.toThrow("stopped");
  const { requests } = await counted();
  expect([requests > 0, requests < 250_000]).toEqual([true, true]);
  await expectExact();
});

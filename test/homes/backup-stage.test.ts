import * as fs from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { stageTrees, swapTrees, unswapTrees } from "../../src/homes/backup/stage.js";
import { readTar } from "../../src/homes/tar/read-tar.js";
import { writeTar } from "../../src/homes/tar/write-tar.js";
import { makeScratch, removeScratch } from "../helpers/scratch.js";

const quota = { bytes: null, inodes: null };
const entry = (type, path, more = {}) => ({
  type,
  path,
  mode: 0o755,
  modified: 0,
  size: 0,
  content: [],
  ...more,
});
const tarOf = (entries) => writeTar(Readable.from(entries));

function makeHome() {
  const scratch = makeScratch();
  onTestFinished(() => removeScratch(scratch));
  fs.mkdirSync(join(scratch, "home"));
  return join(scratch, "home");
}

test("any entry reads back as it was written, however the bytes are cut up", async () => {
  const byte = fc.integer({ min: 1, max: 255 }).map((code) => String.fromCharCode(code));
  const name = fc
    .string({ unit: byte, minLength: 1, maxLength: 1100, size: "max" })
    .filter((text) => !/^\.*$/.test(text));
  const file = fc.record({
    path: name.map((text) => text.replaceAll("/", "_")),
    modified: fc.integer({ min: -2e15, max: 4e15 }),
    bytes: fc.uint8Array({ maxLength: 1100, size: "max" }).map((bytes) => Buffer.from(bytes)),
  });
  const roundTrip = async (files, cut) => {
    const entries = files.map(({ path, modified, bytes }) =>
      entry("file", path, { modified, size: bytes.length, content: [bytes] }),
    );
    const tar = Buffer.concat(await Readable.from(tarOf(entries)).toArray());
    const pieces = Array.from({ length: Math.ceil(tar.length / cut) }, (_, at) =>
      tar.subarray(at * cut, (at + 1) * cut),
    );
    const read = [];
    for await (const { path, modified, content } of readTar(Readable.from(pieces)))
      read.push({ path, modified, bytes: Buffer.concat(await Readable.from(content).toArray()) });
    expect(read).toEqual(files);
  };
  await fc.assert(
    fc.asyncProperty(fc.array(file, { maxLength: 3 }), fc.integer({ min: 50, max: 2000 }), roundTrip),
  );
});

test.each([
  ["..", () => [entry("folder", "0"), entry("file", "0/../../../../../out")]],
  ["an absolute path", (outside) => [entry("file", `${outside}/out`)]],
  ["a link", (outside) => [entry("link", "0", { target: outside }), entry("file", "0/out")]],
  [
    "a link of its own name",
    (outside) => [entry("link", "0", { target: `${outside}/out` }), entry("file", "0")],
  ],
])("no entry leaves the stage by %s", async (_, entries) => {
  const home = makeHome();
  const outside = join(home, "..");
  await expect(
    stageTrees(home, { id: "a", paths: ["site"], quota }, tarOf(entries(outside))),
  ).rejects.toMatchObject({
    reason: "CONFLICT",
  });
  expect(fs.readdirSync(outside)).toEqual(["home"]);
});

test.each([
  ["before it began", () => {}],
  ["between its two renames", ({ moveAside }) => moveAside()],
  ["in a gap that a program then filled", ({ moveAside, site }) => moveAside() ?? fs.mkdirSync(site)],
  ["at its end", ({ swap }) => swap()],
])("a swap that stopped %s is undone, once", async (_, stop) => {
  const home = makeHome();
  const [site, stage] = [join(home, "site"), { id: "a", paths: ["site", "added"] }];
  fs.mkdirSync(join(site, "old"), { recursive: true });
  fs.chmodSync(site, 0o555);
  await stageTrees(
    home,
    { ...stage, quota },
    tarOf([entry("folder", "0"), entry("file", "0/new"), entry("folder", "1")]),
  );
  const moveAside = () => {
    const aside = join(home, ".panelgate/restores/a/0.old");
    fs.chmodSync(site, 0o755);
    fs.renameSync(site, aside);
    fs.chmodSync(aside, 0o555);
  };
  await stop({ site, moveAside, swap: () => swapTrees(home, stage) });
  for (const _time of [1, 2]) {
    await unswapTrees(home, stage);
    expect([fs.readdirSync(home), fs.readdirSync(site)]).toEqual([[".panelgate", "site"], ["old"]]);
  }
  expect(fs.statSync(site).mode & 0o777).toBe(0o555);
  fs.chmodSync(site, 0o755);
});

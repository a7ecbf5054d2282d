import * as fs from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { gunzipSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { Header, list, Pax } from "tar";
import { expect, onTestFinished, test } from "vitest";
import { compress } from "../../src/homes/archives/compress.js";
import { extract } from "../../src/homes/archives/extract.js";
import { copy } from "../../src/homes/disk/transfer.js";
import { readAnyTar, readTar } from "../../src/homes/tar/read-tar.js";
import { END_OF_TAR, writeTar } from "../../src/homes/tar/write-tar.js";
import { makeScratch, removeScratch } from "../helpers/scratch.js";
import { raw, rawTreeOf } from "../resources/files/home.js";

const MIB = 1024 * 1024;
const SEEDED = { seed: 11, numRuns: 300 };
const OPTIONS = { overwrite: true, quota: { bytes: null, inodes: null } };
const gzipped = (name) => fs.readFileSync(join(import.meta.dirname, `gnu-tar/${name}.tar.gz`));
const plain = (name) => gunzipSync(gzipped(name));
const joined = async (chunks) => Buffer.concat(await Readable.from(chunks).toArray());

async function extracted(bytes) {
  const home = makeScratch();
  onTestFinished(() => removeScratch(home));
  fs.writeFileSync(join(home, "archive"), bytes);
  await extract(home, { ...OPTIONS, archive: "archive", destination: "out" }).catch((error) => {
    expect(fs.existsSync(join(home, "out"))).toBe(false);
    throw error;
  });
  return { home, tree: rawTreeOf(join(home, "out")) };
}

/** Written by the `tar` package. `patch` changes the header, whose checksum is then made right. */
function entryOf({ content = "", patch, sum = (byte) => byte, ...fields }) {
  const header = new Header({ path: "a", type: "File", mode: 0o644, size: content.length, ...fields });
  header.encode();
  patch?.(header.block);
  const checksum = header.block.fill(" ", 148, 156).reduce((total, byte) => total + sum(byte), 0);
  header.block.write(`${checksum.toString(8)}\0`, 148);
  return Buffer.concat([header.block, raw(content), Buffer.alloc(-content.length & 511)]);
}
const tarOf = (...parts) =>
  Buffer.concat([...parts.map((part) => (Buffer.isBuffer(part) ? part : entryOf(part))), END_OF_TAR]);
const pax = (content) => ({ type: "ExtendedHeader", content });

class Refusal extends Error {}

async function read(bytes, cut = bytes.length) {
  const pieces = [];
  for (let at = 0; at < bytes.length; at += cut) pieces.push(bytes.subarray(at, at + cut));
  const entries = [];
  for await (const entry of readAnyTar(Readable.from(pieces), (problem) => new Refusal(problem)))
    entries.push({ ...entry, content: await joined(entry.content) });
  return entries;
}

const SITE = {
  site: "/",
  "site/a.txt": "one",
  "site/empty": "/",
  "site/hard": "one",
  "site/link": "-> a.txt",
};
const [FOLDER, FILE] = ["d".repeat(90), "f".repeat(90)];
const PREFIXED = { long: "/", [`long/${FOLDER}`]: "/", [`long/${FOLDER}/${FILE}`]: "two" };
const LONG = { ...PREFIXED, "long/hard": "two", "long/link": `-> ${FOLDER}/${FILE}` };
const LATIN_1 = { latin1: "/", "latin1/bär.txt": "a", "latin1/bör.txt": "o", "latin1/link": "-> bör.txt" };
const SOUND = {
  v7: SITE,
  incremental: SITE,
  "incremental-pax": SITE,
  label: SITE,
  "label-pax": SITE,
  ustar: PREFIXED,
  gnu: LONG,
  pax: LONG,
  latin1: LATIN_1,
  "latin1-pax": LATIN_1,
};

test.each(Object.entries(SOUND))(
  "GNU tar's %s archive is extracted: plain, gzipped and twice",
  async (name, tree) => {
    for (const bytes of [plain(name), gzipped(name), gzipSync(gzipped(name))])
      expect((await extracted(bytes)).tree).toEqual(tree);
  },
);

test("names that are not UTF-8 are packed and copied unchanged", async () => {
  const { home } = await extracted(plain("latin1"));
  const sources = ["out/latin1"];
  for (const archive of ["a.tgz", "a.zip"]) {
    await compress(home, { ...OPTIONS, sources, archive });
    expect((await extracted(fs.readFileSync(join(home, archive)))).tree).toEqual(LATIN_1);
  }
  await copy(home, { ...OPTIONS, sources, destination: "copy", intoFolder: true });
  expect(rawTreeOf(join(home, "copy"))).toEqual(LATIN_1);
});

test("numbers are read in base 256, and from local and global headers", async () => {
  expect(await read(plain("base-256"))).toMatchObject([{ modified: -1e6 }, { modified: 9e15 }]);
  const entries = await read(
    tarOf(
      new Pax({ mtime: new Date(5000), path: "everything" }, true).encode(),
      { content: "abc", patch: (block) => block.write("800000000000000000000003", 124, "hex") },
      pax("10 size=2\n13 mtime=7.5\n"),
      { type: "NextFileHasLongPath", content: "renamed\0" },
      { content: "de", size: 0 },
      { path: "last" },
    ),
  );
  expect(entries).toMatchObject([
    { path: "a", modified: 5e6, content: raw("abc") },
    { path: "renamed", modified: 7.5e6, content: raw("de") },
    { path: "last", modified: 5e6, size: 0 },
  ]);
});

test("the habits of old programs are borne with", async () => {
  const archive = tarOf(
    { path: "slash/" },
    { path: "sized", type: "Directory", patch: (block) => block.write("00000010000", 124) },
    { path: "contiguous", type: "ContiguousFile", content: "c" },
    { content: "s", patch: (block) => block.write("ä", "latin1"), sum: (byte) => (byte << 24) >> 24 },
  );
  for (const bytes of [archive.subarray(0, -512), Buffer.concat([archive, raw("leftovers".repeat(99))])])
    expect((await extracted(bytes)).tree).toEqual({ slash: "/", sized: "/", contiguous: "c", ä: "s" });
  expect((await extracted(END_OF_TAR)).tree).toEqual({});
});

const flood = (part, count) => gzipSync(tarOf(...Array(count).fill(entryOf(part)), {}));

test.each([
  ...["gnu", "pax-0.0", "pax-0.1", "pax-1.0"].map((kind) => [
    `a sparse file (${kind})`,
    () => gzipped(`sparse-${kind}`),
    '"site/a.txt" is a sparse file',
  ]),
  ["a second volume", () => gzipped("volume"), "begins in another volume"],
  ["a gzipped dump", () => gzipSync("select 1;\n".repeat(200)), "one gzip file, not a tar"],
  ["a short gzipped text", () => gzipSync("select 1;"), "one gzip file, not a tar"],
  ["a gzipped empty file", () => gzipSync(""), "one gzip file, not a tar"],
  ["a gzipped disk image", () => gzipSync(Buffer.alloc(4096).fill(1, 2048)), "one gzip file, not a tar"],
  ["plain text", () => "select 1;\n".repeat(200), "does not begin as an archive"],
  ["a tar with no end mark", () => entryOf({}), "cut short"],
  ["an extended header with no entry", () => tarOf({}, pax("10 path=b\n")), "cut short"],
  ["a damaged header", () => tarOf({}, entryOf({}).fill("b", 0, 1)), "fails its checksum"],
  ["a header wiped out", () => tarOf({}, entryOf({ content: "b" }).fill(0, 0, 512)), "fails its checksum"],
  ["two tars in a row", () => tarOf(tarOf({}), {}), "entries after its end mark"],
  ["a record of the wrong length", () => tarOf(pax("99 path=b\n"), {}), "malformed"],
  ["a negative size", () => tarOf(pax("11 size=-1\n"), {}), "malformed"],
  ["a size that is no number", () => tarOf({ patch: (block) => block.write("9", 124) }), "malformed"],
  ["a link with content", () => tarOf({ type: "SymbolicLink", linkpath: "b", content: "c" }), "malformed"],
  ["a name with a NUL", () => tarOf(pax("12 path=a\0b\n"), {}), "no file can have the path"],
  ["an extended header of 4 GiB", () => tarOf({ ...pax(""), size: 4096 * MIB }), "too long"],
  ["a name of 4 GiB", () => tarOf({ type: "NextFileHasLongPath", size: 4096 * MIB }), "too long"],
  ["a folder's list of 4 GiB", () => tarOf({ type: "GNUDumpDir", size: 4096 * MIB }), "too long"],
  ["extended headers without end", () => flood(pax("6 a=b\n".repeat(1000)), 1000), "too many headers"],
  ["labels without end", () => flood({ type: "TapeVolumeHeader" }, 9000), "too many headers"],
])("%s is a 400 that says so", async (_, archive, cause) => {
  await expect(extracted(archive())).rejects.toMatchObject({
    status: 400,
    details: expect.stringContaining(cause),
  });
});

const anySound = fc.constantFrom(...Object.keys(SOUND)).map(plain);

test("an archive that is cut anywhere is refused, unless it is all there", async () => {
  const check = async (bytes, at) => {
    const outcome = await read(bytes.subarray(0, at % bytes.length), 700).catch((error) => error);
    if (!(outcome instanceof Refusal)) expect(outcome).toEqual(await read(bytes));
  };
  const place = fc.oneof(
    fc.nat(20_000),
    fc.nat(40).map((blocks) => blocks * 512),
  );
  await fc.assert(fc.asyncProperty(anySound, place, check), SEEDED);
});

test("whatever is changed in an archive, it is refused or read as entries of their stated sizes", async () => {
  const outcomes = new Set();
  const change = fc.record({
    block: fc.nat(12),
    offset: fc.oneof(fc.nat(511), fc.constantFrom(0, 100, 124, 130, 134, 136, 156, 157, 257, 345)),
    byte: fc.oneof(fc.nat(255), fc.constantFrom(...raw("\0\x80\xff 01257DKLSVgx/"))),
  });
  const check = async (bytes, changes, cut) => {
    const changed = Buffer.from(bytes);
    for (const { block, offset, byte } of changes) {
      const part = changed.subarray(block * 512, (block + 1) * 512);
      const isHeader = /^[0-7]{6}\0 $/.test(part.toString("latin1", 148, 156));
      part[offset] = byte;
      // Or the checksum would stop nearly every change.
      if (isHeader) entryOf({ patch: (header) => part.copy(header) }).copy(part);
    }
    const outcome = await read(changed, cut).catch((error) => error);
    outcomes.add(outcome.constructor);
    if (outcome instanceof Refusal) return;
    for (const { size, content, mode, modified } of outcome)
      expect([content.length, Number.isFinite(mode + modified)]).toEqual([size, true]);
  };
  const changes = fc.array(change, { minLength: 1, maxLength: 4 });
  await fc.assert(fc.asyncProperty(anySound, changes, fc.integer({ min: 100, max: 9000 }), check), {
    ...SEEDED,
    numRuns: 2000,
  });
  expect(outcomes).toEqual(new Set([Array, Refusal]));
});

test("the `tar` package reads what is written here, and the other way round", async () => {
  const name = fc.string({
    unit: fc.constantFrom(..."ab =.ü予🔑"),
    minLength: 1,
    maxLength: 70,
    size: "max",
  });
  const file = fc.record({
    path: fc
      .array(
        name.map((text) => `n${text}`),
        { minLength: 1, maxLength: 4 },
      )
      .map((names) => names.join("/")),
    seconds: fc.integer({ min: 0, max: 9e9 }),
    content: fc.uint8Array({ maxLength: 1100, size: "max" }).map((bytes) => Buffer.from(bytes)),
  });
  const check = async (files, isCompact) => {
    const entries = files.map(({ path, seconds, content }) => ({
      type: "file",
      path: Buffer.from(path).toString("latin1"),
      mode: 0o644,
      modified: seconds * 1e6,
      size: content.length,
      content,
    }));
    const given = entries.map((entry) => ({ ...entry, content: [entry.content] }));
    const seen = [];
    const onReadEntry = (entry) => {
      const found = { path: entry.path, seconds: entry.mtime / 1000, content: Buffer.alloc(0) };
      seen.push(found);
      entry.on("data", (chunk) => (found.content = Buffer.concat([found.content, chunk])));
    };
    list({ sync: true, strict: true, onReadEntry }).end(tarOf(await joined(writeTar(given, { isCompact }))));
    expect(seen).toEqual(files);

    const theirs = files.flatMap(({ path, seconds, content }) => {
      const fields = { path, mtime: new Date(seconds * 1000) };
      const needsPax = new Header({ ...fields, type: "File" }).encode();
      return [
        ...(needsPax ? [new Pax(fields).encode()] : []),
        { ...fields, content: content.toString("latin1") },
      ];
    });
    expect(await read(tarOf(...theirs))).toEqual(entries);
  };
  await fc.assert(
    fc.asyncProperty(fc.array(file, { minLength: 1, maxLength: 3 }), fc.boolean(), check),
    SEEDED,
  );
});

test("a backup's entries are read and written to the byte as the first release wrote them", async () => {
  const released = gunzipSync(fs.readFileSync(join(import.meta.dirname, "released-entries.tar.gz")));
  expect(await Readable.from(readTar(Readable.from(released))).toArray()).toMatchObject([
    { type: "folder", path: "site", mode: 0o2750, modified: 1e15, owner: { uid: 3_000_000, gid: 33 } },
    { type: "file", path: "site/bär\n.txt", size: 3, modified: -1_500_001, owner: undefined },
    { type: "link", path: `site/${"l".repeat(200)}`, target: `/${"t".repeat(200)}` },
  ]);
  expect(await joined(writeTar(readTar(Readable.from(released))))).toEqual(released);
});

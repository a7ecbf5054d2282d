import { readFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { crc32 } from "node:zlib";
import { expect, test } from "vitest";
import { fromBufferPromise } from "yauzl";
import { writeZip } from "../../../src/homes/archives/write-zip.js";
import { packNumbers } from "../../../src/homes/archives/zip-records.js";
import { invalid } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";
import { newHome, raw, rawTreeOf, utf8 } from "./home.js";

const server = useServer();
const made = (name) => readFileSync(join(import.meta.dirname, `../../homes/info-zip/${name}.zip`));
const joined = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const SITE = { site: "/", "site/a.txt": "one" };

/** Empty files under these bytes, as Windows stores them unless `host` says otherwise. */
function zipOf(names, { host = 0, flags = 0, extra = Buffer.alloc(0) } = {}) {
  let [files, list] = [Buffer.alloc(0), Buffer.alloc(0)];
  for (const name of names) {
    const shared = packNumbers([2, 20], [2, flags], [2, 0], [4, 0x210000], [4, 0], [8, 0], [2, name.length]);
    const rest = packNumbers([2, extra.length], [2, 0], [8, 0], [4, files.length]);
    list = joined(list, "PK\x01\x02", [20, host], shared, rest, raw(name), extra);
    files = joined(files, "PK\x03\x04", shared, [0, 0], raw(name));
  }
  const end = packNumbers(
    [4, 0],
    [2, names.length],
    [2, names.length],
    [4, list.length],
    [4, files.length],
    [2, 0],
  );
  return joined(files, list, "PK\x05\x06", end);
}

async function extracted(archive, fields) {
  const home = await newHome(server);
  home.plant({ archive, "out/.keep": "" });
  const reply = await home.post("/extract", { archive_path: "archive", destination_path: "out", ...fields });
  const { ".keep": _, ...tree } = rawTreeOf(home.real("out"));
  if (reply.status !== 200) expect(tree).toEqual({});
  return { reply, tree, names: Object.keys(tree), warnings: JSON.parse(reply.bytes).warnings };
}

test.each([
  ["cp866", "\xae\xe2\xe7\xf1\xe2.txt", "отчёт.txt"],
  ["cp850", "S\xc6o Jo\xc6o.txt", "São João.txt"],
  ["shift_jis", "\x97\\\x92\xe8\x95\\.txt", "予定表.txt"],
  ["CP932", "\x83e\x83X\x83g.txt", "テスト.txt"],
  ["windows-1252", "\x80 M\xe1laga", "€ Málaga"],
])(
  "a name in %s keeps its bytes with a warning, or is read in the given encoding",
  async (encoding, bytes, name) => {
    const zip = zipOf([`d\\${bytes}`]);
    expect(await extracted(zip)).toMatchObject({
      names: ["d", `d/${bytes}`],
      warnings: [expect.stringContaining("keep their bytes")],
    });
    expect(await extracted(zip, { encoding })).toMatchObject({
      names: ["d", `d/${utf8(name)}`],
      warnings: undefined,
    });
  },
);

test("Western names are read as CP437, and the reply says so", async () => {
  expect(await extracted(zipOf(["Stra\xe1e caf\x82.txt"]))).toMatchObject({
    names: [utf8("Straße café.txt")],
    warnings: [expect.stringContaining("CP437 was assumed")],
  });
});

test("a name that the zip states is taken as it is, even if it is not UTF-8", async () => {
  const name = Buffer.from("é");
  const extra = joined(packNumbers([2, 0x7075], [2, 7], [1, 1], [4, crc32("?")]), name);
  expect((await extracted(zipOf(["?"], { extra }), { encoding: "cp866" })).names).toEqual([utf8("é")]);
  expect((await extracted(zipOf(["\xe4", "\xf6"], { flags: 0x800 }))).names).toEqual(["\xe4", "\xf6"]);
  expect(await extracted(zipOf([utf8("é")]))).toMatchObject({ names: [utf8("é")], warnings: undefined });
});

test("Info-ZIP's names are exact, and a backslash that could mean two things gets a warning", async () => {
  expect((await extracted(made("names"))).tree).toEqual({
    ...SITE,
    "b\xe4r.txt": "a",
    "b\xf6r.txt": "o",
    "caf\x82.txt": "e",
    "site\\a.txt": "b",
    link: "-> b\xf6r.txt",
  });
  expect(await extracted(zipOf(["a\\b", "c/d\\e"], { host: 3 }))).toMatchObject({
    names: ["a", "a/b", "c", "c/d\\e"],
    warnings: [expect.stringContaining("backslash")],
  });
});

test("the entry / is the destination", async () => {
  expect((await extracted(zipOf(["/", "site/a.txt"]))).names).toEqual(Object.keys(SITE));
  expect((await extracted(zipOf(["/site/a.txt"]))).reply.status).toBe(403);
});

test.each(["plain", "zip64", "self-extracting"])("bytes around a %s zip are passed over", async (kind) => {
  for (const [before, after] of [
    ["\r\n", ""],
    ["", "\r\n"],
    ["Warning\n".repeat(20_000), "\0".repeat(100_000)],
  ]) {
    expect(await extracted(joined(before, made(kind), after))).toMatchObject({
      tree: SITE,
      warnings: [expect.stringContaining(`${before.length + after.length} bytes`)],
    });
  }
});

test.each([
  ["two names that would be one", zipOf(["a/b", "a\\b"]), "two of its names"],
  ["two zips in a row", joined(made("names"), made("plain")), "more than one zip"],
  ["a zip and half of another", joined(made("plain"), made("names").subarray(0, 99)), "more than one zip"],
  ["a zip that is cut short", made("plain").subarray(0, -10), "cut short"],
  ["a zip inside a RAR", joined("Rar!\x1a\x07", made("plain")), "RAR"],
  ["an unknown encoding", made("plain"), "encoding must be", "klingon"],
  ["the wrong encoding", zipOf(["\xff"]), "encoding does not fit", "shift_jis"],
])("%s is a 400 that says so", async (_, zip, cause, encoding = undefined) => {
  expect((await extracted(zip, { encoding })).reply).toMatchObject(invalid(cause));
});

test("a zip of over 65,535 entries is written as zip64, and a name that Windows would follow is refused", async () => {
  const folder = (path) => ({ type: "folder", path, mode: 0o755, modified: 0, size: 0, content: [] });
  const bytes = await buffer(writeZip(Array.from({ length: 65_536 }, (_, index) => folder(`${index}/`))));
  const zip = await fromBufferPromise(bytes);
  expect([zip.entryCount, (await zip.eachEntry().next()).value.fileName]).toEqual([65_536, "0/"]);
  for (const path of ["a/..\\..\\b/", "c:/", "\\a/"])
    await expect(buffer(writeZip([folder(path)]))).rejects.toMatchObject({ status: 400 });
});

import { randomBytes } from "node:crypto";
import { chmodSync, mkdirSync, readFileSync, statSync, symlinkSync, utimesSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { Header } from "tar";
import { expect, test } from "vitest";
import { ZipFile } from "yazl";
import { invalid, refused } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";
import { MIB, newHome } from "./home.js";

const server = useServer();

function tarOf(...entries) {
  const blocks = entries.flatMap(({ content = "", ...fields }) => {
    const header = new Header({ type: "File", mode: 0o644, size: content.length, ...fields });
    header.encode();
    return [header.block, Buffer.from(content), Buffer.alloc(-content.length & 511)];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

/** yazl refuses bad names, so each is written as a stand-in of its length and then swapped. */
async function zipOf(files, options) {
  const zip = new ZipFile();
  const standIn = (name, index) => `${index}`.padEnd(name.length, "@");
  const names = Object.keys(files);
  for (const [index, name] of names.entries())
    zip.addBuffer(Buffer.from(files[name]), standIn(name, index), options);
  zip.end();
  const text = (await buffer(zip.outputStream)).toString("latin1");
  return Buffer.from(
    names.reduce((all, name, index) => all.replaceAll(standIn(name, index), name), text),
    "latin1",
  );
}

const link = (path, linkpath, type = "SymbolicLink") => ({ path, linkpath, type });
const fine = { path: "fine.txt", content: "fine" };

async function expectRefusal(home, archive, refusal, destination_path = "site") {
  home.plant({ archive, "site/kept": "kept" });
  const before = home.tree();
  expect(await home.post("/extract", { archive_path: "archive", destination_path })).toMatchObject(refusal);
  expect(home.tree()).toEqual(before);
}

test.each(["zip", "tar", "tar.gz"])("a .%s brings back what went in", async (format) => {
  const home = await newHome(server);
  const long = `site/${"ü".repeat(100)}/${"n".repeat(200)}`;
  home.plant({
    "site/run.sh": "run",
    "site/empty": "",
    [long]: "long",
    "site/big": randomBytes(MIB).toString("hex"),
    123: "n",
  });
  mkdirSync(home.real("site/hollow"));
  symlinkSync("../run.sh", home.real("site/hollow/link"));
  chmodSync(home.real("site/run.sh"), 0o4755);
  utimesSync(home.real("site/run.sh"), 1e9, 1e9);

  const request = { source_paths: ["site", "123"], archive_path: `packs/a.${format}` };
  expect((await home.post("/compress", request)).data.path).toBe(`${home.path}/packs/a.${format}`);
  expect((await home.post("/compress", request)).status).toBe(409);
  const { data } = await home.post("/extract", { archive_path: request.archive_path });
  expect(data).toEqual({ path: `${home.path}/packs`, entries: 9, size: 2 * MIB + 8 });
  expect(home.tree("packs/site")).toEqual(home.tree("site"));
  expect(readFileSync(home.real("packs/123"), "utf8")).toBe("n");
  expect(statSync(home.real("packs/site/run.sh"))).toMatchObject({ mode: 0o100755, mtimeMs: 1e12 });
});

test("the whole home packs without its trash or the archive itself", async () => {
  const home = await newHome(server);
  home.plant({ a: "a", gone: "gone" });
  await home.delete({ paths: ["gone"] });
  expect(await home.post("/compress", { source_paths: ["."], archive_path: "all.rar" })).toMatchObject(
    invalid("archive_path"),
  );
  await home.post("/compress", { source_paths: ["."], archive_path: "all.tgz" });
  await home.post("/extract", { archive_path: "all.tgz", destination_path: "out" });
  expect(home.tree(`out/${home.owner.username}`)).toEqual({ a: "a" });
});

test("extracting merges, and replaces files unless told not to", async () => {
  const home = await newHome(server);
  const entries = [
    { path: "./", type: "Directory" },
    { path: "./d/a", content: "new" },
    link("d/b", "d/a", "Link"),
  ];
  home.plant({
    "a.tar": tarOf(...entries),
    "d/a": "old",
    "d/c": "c",
    "w.zip": await zipOf({ "d\\windows": "w" }),
  });
  expect((await home.post("/extract", { archive_path: "a.tar", overwrite: false })).status).toBe(409);
  expect(home.tree("d")).toEqual({ a: "old", c: "c" });
  for (const archive_path of ["a.tar", "w.zip"]) await home.post("/extract", { archive_path });
  expect(home.tree("d")).toEqual({ a: "new", b: "new", c: "c", windows: "w" });
});

test("an entry that leads out is a 403, and changes nothing", async () => {
  const [home, other] = [await newHome(server), await newHome(server)];
  home.plant({ "site/kept": "kept" });
  other.plant({ theirs: "theirs" });
  symlinkSync(other.real(), home.real("site/planted"));
  const forbidden = refused(403, "NOT_PERMITTED");
  for (const archive of [
    tarOf(fine, { path: "../../out" }),
    gzipSync(tarOf(fine, { path: other.real("x") })),
    tarOf(fine, link("out", "../..")),
    tarOf(fine, link("out", other.real())),
    ...[
      `${home.path}x/a`,
      `${home.path}/../${other.owner.username}`,
      `${home.path}/.panelgate`,
      other.path,
    ].map((target) => tarOf(fine, link("out", target))),
    tarOf(fine, link("in", home.path), { path: "in/through" }),
    tarOf(fine, link("trash", "../.panelgate/trash")),
    tarOf(fine, link("up", ".."), link("out", "up/..")),
    tarOf(fine, link("up", ".."), { path: "up/through" }),
    tarOf(fine, link("hard", `../../${other.owner.id}/theirs`, "Link")),
    tarOf(fine, { path: "planted/theirs" }),
    await zipOf({ "fine.txt": "fine", "../../out": "x" }),
    await zipOf({ "..\\..\\out": "x" }),
    await zipOf({ "a-link": "../.." }, { mode: 0o120777 }),
  ]) {
    await expectRefusal(home, archive, forbidden);
  }
  await expectRefusal(home, tarOf(fine, { path: ".panelgate/trash/x" }), forbidden, ".");
  expect(other.tree()).toEqual({ theirs: "theirs" });
});

test("an archive that outgrows the quota is refused before it is inflated", async () => {
  const home = await newHome(server, { disk_quota_mb: 1, inode_quota: 20 });
  const overQuota = refused(403, "PLAN_LIMIT_REACHED");
  // The stated content is missing: reading on would find the archive damaged.
  await expectRefusal(home, gzipSync(tarOf(fine, { path: "bomb", size: 1024 * MIB })), overQuota);
  await expectRefusal(
    home,
    await zipOf({ "first.bin": Buffer.alloc(MIB / 2), "second.bin": Buffer.alloc(MIB / 2) }),
    overQuota,
  );
  await expectRefusal(
    home,
    tarOf(...Array.from({ length: 20 }, (_, index) => ({ path: `f${index}` }))),
    overQuota,
  );
  const big = { path: "big", content: "x".repeat(MIB / 2) };
  await expectRefusal(home, gzipSync(tarOf(big, link("again", "big", "Link"))), overQuota);
  home.plant({ "bomb.gz": gzipSync(Buffer.alloc(2 * MIB)) });
  expect(await home.post("/extract", { archive_path: "bomb.gz" })).toMatchObject(overQuota);
});

test("a damaged archive is a 400, and changes nothing", async () => {
  const home = await newHome(server);
  const tar = tarOf(fine, { path: "big", content: randomBytes(2000).toString("hex") });
  const stored = await zipOf({ "file.txt": "content" }, { compress: false });
  const understated = await zipOf({ "file.txt": Buffer.alloc(MIB) });
  understated.writeUInt32LE(10, understated.indexOf("PK\x01\x02") + 24);
  for (const archive of [
    "",
    "not an archive",
    tar.subarray(0, 3000),
    gzipSync(tar).subarray(0, -6),
    gzipSync(Buffer.concat([tar, Buffer.alloc(8 * MIB)])),
    tarOf(fine, { path: "pipe", type: "FIFO" }),
    tarOf(fine, link("hard", "missing", "Link")),
    stored.subarray(0, -10),
    Buffer.from(stored.toString("latin1").replace("content", "CONTENT"), "latin1"),
    understated,
  ]) {
    await expectRefusal(home, archive, invalid("archive_path"));
  }
});

test("an absolute link into the owner's home becomes a relative one", async () => {
  const home = await newHome(server);
  const links = [link("site/link", `${home.path}/shared.txt`), link("site/top", `${home.path}/`)];
  home.plant({ "a.tar": tarOf(...links), "shared.txt": "shared", "deep/down/kept": "" });
  symlinkSync("deep/down", home.real("short"));
  await home.post("/extract", { archive_path: "a.tar", destination_path: "short" });
  expect(home.tree("deep/down/site")).toEqual({ link: "-> ../../../shared.txt", top: "-> ../../.." });
  expect((await home.get("/content", { path: "short/site/link" })).data.content).toBe("shared");
});

test("one gzip file is unpacked under its name, and a tar is known by its content", async () => {
  const home = await newHome(server);
  const sql = "select 1;\n".repeat(200);
  const packed = { "dump.sql.gz": sql, "empty.GZ": "", "zeros.gz": "\0".repeat(2048), "tar.gz": tarOf(fine) };
  for (const [archive_path, content] of Object.entries(packed)) {
    home.plant({ [archive_path]: gzipSync(content) });
    chmodSync(home.real(archive_path), 0o600);
    const { data } = await home.post("/extract", { archive_path, destination_path: "out" });
    expect(data).toMatchObject({ entries: 1, size: archive_path === "tar.gz" ? 4 : content.length });
  }
  expect(home.tree("out")).toEqual({
    "dump.sql": sql,
    empty: "",
    zeros: packed["zeros.gz"],
    "fine.txt": "fine",
  });
  expect(statSync(home.real("out/dump.sql")).mode).toBe(0o100600);

  home.plant({ "cut.gz": gzipSync(randomBytes(MIB)).subarray(0, -4), "no.tar.gz": gzipSync(sql) });
  const before = home.tree();
  for (const archive_path of ["cut.gz", "no.tar.gz"])
    expect(await home.post("/extract", { archive_path })).toMatchObject(invalid("archive_path"));
  expect(home.tree()).toEqual(before);
});

test("remove_archive removes it after a success only, and never an entry that took its place", async () => {
  const home = await newHome(server);
  home.plant({
    "a.tar": tarOf(fine),
    "bad.tar": "bad",
    "own.tar": tarOf({ path: "own.tar", content: "inner" }),
  });
  for (const archive_path of ["a.tar", "bad.tar", "own.tar"])
    await home.post("/extract", { archive_path, remove_archive: true });
  expect(home.tree()).toEqual({ "fine.txt": "fine", "bad.tar": "bad", "own.tar": "inner" });
});

test("format decides for a name with no ending, and must agree with one", async () => {
  const home = await newHome(server);
  home.plant({ a: "a" });
  const compress = (archive_path, format) =>
    home.post("/compress", { source_paths: ["a"], archive_path, format });
  for (const [path, format, start] of [
    ["v1.2", "tar.gz", "\x1f\x8b"],
    ["b", "ZIP", "PK"],
    ["c.tgz", "tar.gz", "\x1f\x8b"],
    ["d", "tar", "a\0"],
  ]) {
    expect((await compress(path, format)).data.name).toBe(path);
    expect(readFileSync(home.real(path), "latin1").slice(0, 2)).toBe(start);
  }
  for (const [path, format] of [
    ["e.zip", "tar.gz"],
    ["e.tar.gz", "tar"],
    ["e.rar", "zip"],
    ["e", "rar"],
  ])
    expect(await compress(path, format)).toMatchObject(invalid("format"));
  expect(await compress("e")).toMatchObject(invalid("archive_path"));
});

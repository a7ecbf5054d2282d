import { mkdirSync, readdirSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { inHome } from "../../src/homes/disk/confine.js";
import { openFolder } from "../../src/homes/disk/folder.js";
import { measure, removeTree } from "../../src/homes/disk/tree.js";
import { makeScratch, removeScratch } from "../helpers/scratch.js";

let scratch;
let root;
let sibling;
beforeEach(() => {
  scratch = makeScratch();
  [root, sibling] = [join(scratch, "home"), join(scratch, "home2")];
  mkdirSync(join(root, "a/b"), { recursive: true });
  mkdirSync(sibling);
  writeFileSync(join(sibling, "theirs"), "theirs");
});
afterEach(() => removeScratch(scratch));

const follow = (target, rest = "") => {
  symlinkSync(target.replace("ROOT", root), join(root, "a/link"));
  return inHome(root, async (home) => (await home.locate(`a/link${rest}`)).path);
};

test.each([
  ["b", "", "a/b"],
  ["..", "", ""],
  [".", "", "a"],
  ["b/..", "/new/file", "a/new/file"],
  ["ROOT/a/b", "/x", "a/b/x"],
])("a link to %s stays in the home", async (target, rest, path) => {
  expect(await follow(target, rest)).toBe(path);
});

test.each([
  ["../..", 403],
  ["../../home2/theirs", 403],
  ["ROOT2/theirs", 403],
  ["ROOT/../home2", 403],
  ["../.panelgate/trash", 403],
  ["link", 409],
])("a link to %s is refused", async (target, status) => {
  await expect(follow(target)).rejects.toMatchObject({ status });
});

test.runIf(process.platform === "linux")(
  "a folder swapped for a link mid-operation leads nowhere",
  async () => {
    await inHome(root, async (home) => {
      const place = await home.locate("a/b/file");
      renameSync(join(root, "a/b"), join(root, "a/moved"));
      symlinkSync(sibling, join(root, "a/b"));
      await writeFile((await place.reach()).location, "mine");
    });
    expect([readdirSync(sibling), readdirSync(join(root, "a/moved"))]).toEqual([["theirs"], ["file"]]);
  },
);

test("a link in the reserved folder's place is replaced", async () => {
  symlinkSync(sibling, join(root, ".panelgate"));
  await inHome(root, (home) => home.reserved("trash"));
  expect([readdirSync(sibling), readdirSync(join(root, ".panelgate"))]).toEqual([["theirs"], ["trash"]]);
});

test("measuring and removing follow no link, and cope with any name, mode and depth", async () => {
  symlinkSync(sibling, join(root, "a/link"));
  writeFileSync(Buffer.concat([Buffer.from(`${root}/`), Buffer.from([0xff])]), "12345");
  mkdirSync(join(root, "shut"), 0);
  expect(await measure(root)).toEqual({ bytes: 5, inodes: 6 });

  let folder = await openFolder(root);
  for (let depth = 0; depth < 300; depth++) {
    await mkdir(folder.at("d"));
    const next = await openFolder(folder.at("d"));
    await folder.close();
    folder = next;
  }
  await folder.close();
  await expect(measure(root)).rejects.toMatchObject({ status: 409 });
  await removeTree(root);
  expect([readdirSync(scratch), readdirSync(sibling)]).toEqual([["home2"], ["theirs"]]);
});

import { statSync, symlinkSync, utimesSync } from "node:fs";
import { expect, test } from "vitest";
import { invalid, refused } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";
import { newHome } from "./home.js";

const server = useServer();

test("the trash is counted, and loses one item at a time", async () => {
  const home = await newHome(server);
  expect((await home.get("/trash/stats")).data).toMatchObject({ count: 0, size: 0 });
  home.plant({ "dir/a": "123", "dir/b": "45", c: "6" });
  const [folder] = (await home.delete({ paths: ["dir", "c"] })).data.trashed;
  expect((await home.get("/trash/stats")).data).toEqual({ count: 2, size: 6, size_formatted: "6 B" });

  const remove = ({ id }) => server.root.delete(`/v1/files/trash/${folder.id}?user_id=${id}`);
  expect(await remove((await newHome(server)).owner)).toMatchObject(refused(404, "NOT_FOUND"));
  expect((await remove(home.owner)).data).toEqual(folder);
  expect(await remove(home.owner)).toMatchObject(refused(404, "NOT_FOUND"));
  expect((await home.get("/trash/stats")).data).toMatchObject({ count: 1, size: 1 });
  expect(Object.keys(home.tree()).filter((path) => path.includes(folder.id))).toEqual([]);
});

test("recursive permissions reach all beneath a folder, and follow no link", async () => {
  const home = await newHome(server);
  home.plant({ "site/a": "", "site/deep/b": "", "beside/c": "" });
  symlinkSync("../beside", home.real("site/folder-link"));
  symlinkSync("../beside/c", home.real("site/file-link"));
  const modes = (...paths) => paths.map((path) => (statSync(home.real(path)).mode & 0o777).toString(8));
  const before = modes("beside", "beside/c", "site/a");
  const set = (fields) => home.patch("/permissions", { path: "site", permissions: "710", ...fields });

  const { username } = home.owner;
  expect((await set({ owner: username, group: username })).status).toBe(200);
  for (const [field, value] of Object.entries({ owner: "root", group: "www-data", permissions: "644" }))
    expect(await set({ recursive: true, [field]: value })).toMatchObject(invalid(field));
  expect(modes("beside", "beside/c", "site/a")).toEqual(before);
  await set({ recursive: true });
  expect(modes("site", "site/a", "site/deep", "site/deep/b")).toEqual(Array(4).fill("710"));
  expect(modes("beside", "beside/c")).toEqual(before.slice(0, 2));
});

test("a list is sorted before it is paged, with folders first", async () => {
  const home = await newHome(server);
  home.plant({ a: "22", b: "333", c: "1", "z/z": "" });
  for (const [index, name] of [..."bcaz"].entries()) utimesSync(home.real(name), index, index);
  const order = async (query) => (await home.get("", query)).data.files.map(({ name }) => name).join("");
  expect(await order({ sort_order: "DESC" })).toBe("zcba");
  expect(await order({ sort_by: "size" })).toBe("zcab");
  expect(await order({ sort_by: "modified", sort_order: "desc" })).toBe("zacb");
  expect(await order({ sort_by: "modified", limit: 2, page: 2 })).toBe("ca");
  expect(await home.get("", { sort_by: "colour" })).toMatchObject(invalid("sort_by"));
});

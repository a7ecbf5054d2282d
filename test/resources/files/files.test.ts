import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { invalid, refused } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";
import { newNonce } from "../../helpers/wire.js";
import { MIB, newHome } from "./home.js";

const server = useServer();
const SLOWLY = { timeout: 20_000 };

test("files are made, listed, read and replaced", async () => {
  const home = await newHome(server);
  expect((await home.get("")).data).toMatchObject({ path: home.path, files: [] });
  expect(await home.get("/content", { path: "a" })).toMatchObject(refused(404, "NOT_FOUND"));

  const text = `\uFEFFçay\r\n${"x".repeat(1527)}`;
  const created = await home.post("", { path: home.path, name: "Index.PHP", content: text });
  expect([created.status, created.data]).toEqual([
    201,
    {
      name: "Index.PHP",
      path: `${home.path}/Index.PHP`,
      type: "file",
      size: 1536,
      size_formatted: "1.5 KB",
      extension: "php",
      modified_at: expect.any(String),
      modified_str: expect.stringMatching(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d$/),
      permissions_octal: "0644",
      is_link: false,
    },
  ]);
  expect((await home.get("/content", { path: "Index.PHP" })).data).toEqual({
    ...created.data,
    content: text,
  });
  expect(await home.post("", { name: "Index.PHP" })).toMatchObject(refused(409, "ALREADY_EXISTS"));
  expect((await home.post("", { name: "www", type: "Directory" })).data.type).toBe("folder");
  await home.put(".htaccess", "deny");
  const names = async (query) => (await home.get("", query)).data.files.map(({ name }) => name);
  expect(await names()).toEqual(["www", "Index.PHP"]);
  expect(await names({ show_hidden: "true" })).toEqual(["www", ".htaccess", "Index.PHP"]);
  expect(await names({ limit: "1" })).toEqual(["www"]);

  await home.patch("/permissions", { path: "Index.PHP", permissions: 600 });
  expect(await home.put("Index.PHP", undefined)).toMatchObject(invalid("content"));
  expect((await home.put("Index.PHP", "")).data).toMatchObject({ size: 0, permissions_octal: "0600" });
  expect((await home.patch("/rename", { path: "Index.PHP", new_name: "a b.txt" })).data.name).toBe("a b.txt");
  expect((await home.patch("/rename", { path: "a b.txt", new_name: ".htaccess" })).status).toBe(409);
  expect(home.tree()).toEqual({ ".htaccess": "deny", "a b.txt": "", www: "/" });

  const { data: events } = await server.root.get(`/v1/audit-log?resource_id=${home.owner.id}&limit=3`);
  expect(events.map(({ action, resource_name }) => [action, resource_name])).toEqual([
    ["file.renamed", `${home.path}/Index.PHP → ${home.path}/a b.txt`],
    ["file.updated", `${home.path}/Index.PHP`],
    ["file.permissions_changed", `${home.path}/Index.PHP`],
  ]);
});

test("bad input is refused by its field, and a pipe hangs nothing", async () => {
  const home = await newHome(server);
  home.plant({ "dir/a": "a", latin: Buffer.from([0xe7, 0x61]), nul: "a\0b" });
  execFileSync("mkfifo", [home.real("dir/pipe")]);
  for (const [reply, field] of [
    [await home.get("", { path: "latin" }), "path"],
    [await home.get("/content", { path: "latin" }), "/v1/files/download"],
    [await home.get("/content", { path: "nul" }), "/v1/files/download"],
    [await home.get("/content", { path: "a\0" }), "path"],
    [await home.get("/content", { path: "dir/pipe" }), "path"],
    [await home.get("/download", { path: "dir/pipe" }), "path"],
    [await home.get("/download", { path: "dir" }), "path"],
    [await home.put("dir/pipe", "x"), "path"],
    [await home.put("é".repeat(128), "x"), "path"],
    [await home.put("d/".repeat(200), "x"), "path"],
    [await home.post("/extract", { archive_path: "dir/pipe" }), "archive_path"],
    [await home.post("/copy", { source_paths: ["dir/pipe"], destination_path: "x" }), "source_paths"],
    [await home.post("", { name: "a/b" }), "name"],
    [await home.post("", { name: "a\nb" }), "name"],
    [await home.patch("/permissions", { path: "latin", permissions: "4755" }), "setuid"],
    [await home.patch("/permissions", { path: "latin", permissions: "688" }), "permissions"],
    [await home.patch("/permissions", { path: "dir", permissions: "000" }), "permissions"],
    [await home.patch("/rename", { path: home.path, new_name: "x" }), "path"],
    [await home.delete({ paths: [home.path], permanent: true }), "paths"],
  ]) {
    expect(reply).toMatchObject(invalid(field));
  }
  expect((await home.post("/copy", { source_paths: ["dir"], destination_path: "copy" })).status).toBe(200);
  expect(readdirSync(home.real("copy"))).toEqual(["a"]);
});

test("content takes 16 MiB, however it is escaped, and no more", async () => {
  const home = await newHome(server);
  const content = '"\n'.repeat(8 * MIB);
  expect((await home.put("big", content)).data.size).toBe(16 * MIB);
  expect((await home.get("/content", { path: "big" })).data.content === content).toBe(true);
  expect((await home.put("big", "x".repeat(16 * MIB + 1))).status).toBe(413);
  home.plant({ bigger: "x".repeat(16 * MIB + 1) });
  expect((await home.get("/content", { path: "bigger" })).status).toBe(413);
});

test("no route leaves the home, or enters the reserved folder", async () => {
  const [home, other] = [await newHome(server), await newHome(server)];
  other.plant({ secret: "theirs" });
  home.plant({ mine: "mine" });
  await home.post("/compress", { source_paths: ["mine"], archive_path: "a.zip" });
  symlinkSync(other.real(), home.real("absolute"));
  symlinkSync(`../${other.owner.id}`, home.real("relative"));
  symlinkSync(other.real("secret"), home.real("direct"));
  const before = home.tree();

  for (const folder of [
    "..",
    `${home.path}2`,
    other.path,
    other.real(),
    "absolute",
    "relative",
    ".panelgate",
  ]) {
    const path = `${folder}/secret`;
    const replies = [
      await home.get("", { path: folder }),
      await home.get("/content", { path }),
      await home.get("/download", { path }),
      await home.put(path, "x"),
      await home.post("", { path: folder, name: "new" }),
      await home.delete({ paths: ["mine", path] }),
      await home.patch("/rename", { path, new_name: "x" }),
      await home.patch("/permissions", { path, permissions: "777" }),
      await home.post("/copy", { source_paths: [path], destination_path: "x" }),
      await home.post("/copy", { source_paths: ["mine"], destination_path: folder }),
      await home.post("/move", { source_paths: [path], destination_path: "x" }),
      await home.post("/move", { source_paths: ["mine"], destination_path: folder }),
      await home.post("/compress", { source_paths: [path], archive_path: "x.zip" }),
      await home.post("/compress", { source_paths: ["mine"], archive_path: `${folder}/x.zip` }),
      await home.post("/extract", { archive_path: "a.zip", destination_path: folder }),
      await home.post("/upload", { target_path: folder, filename: "x" }),
    ];
    expect(
      replies.map(({ status }) => status),
      folder,
    ).toEqual(replies.map(() => 403));
  }
  expect((await home.put("direct", "x")).status).toBe(403);
  for (const new_name of ["../x", ".panelgate"])
    expect((await home.patch("/rename", { path: "mine", new_name })).status).toBe(403);
  expect((await home.get("")).data.files[2]).toMatchObject({ name: "direct", is_link: true, size: 0 });
  expect(home.tree()).toEqual(before);

  expect((await home.delete({ paths: ["absolute", "direct"], permanent: true })).status).toBe(200);
  expect(other.tree()).toEqual({ secret: "theirs" });
});

test("a link that stays in the home works", async () => {
  const home = await newHome(server);
  home.plant({ "storage/a": "1", "public/index": "" });
  symlinkSync("../storage", home.real("public/storage"));
  await home.put("public/storage/a", "2");
  expect(home.tree("storage")).toEqual({ a: "2" });
  expect((await home.get("", { path: "public" })).data.files[0]).toMatchObject({
    type: "folder",
    is_link: true,
  });
});

test("another tenant's home is a 404, and a test key has a home of its own", async () => {
  const [tenant, stranger] = [await server.root.tenant(), await server.root.tenant()];
  await tenant.put("/v1/files/content", { path: "a", content: "live" });
  const testKey = await tenant.key({ environment: "test" });
  const { id } = tenant.owner;
  for (const path of [
    `/v1/files?user_id=${id}`,
    `/v1/files/download?path=a&user_id=${id}`,
    `/v1/accounts/${id}/disk-usage`,
  ])
    expect((await stranger.get(path)).status).toBe(404);
  expect((await stranger.put("/v1/files/content", { user_id: id, path: "a", content: "" })).status).toBe(404);
  expect((await testKey.get("/v1/files")).data.files).toEqual([]);
  await testKey.put("/v1/files/content", { path: "a", content: "test" });
  expect((await tenant.get("/v1/files/content?path=a")).data.content).toBe("live");

  const homes = () => ["live", "test"].filter((each) => existsSync(join(server.dataDir, "homes", each, id)));
  expect(homes()).toEqual(["live", "test"]);
  await server.root.delete(`/v1/accounts/${id}`);
  await expect.poll(homes, SLOWLY).toEqual([]);
});

test("writes that race an account's deletion leave nothing behind", async () => {
  const home = await newHome(server);
  await home.put("first", "x");
  const writes = Array.from({ length: 10 }, (_, index) => home.put(`f${index}`, "x"));
  expect((await server.root.delete(`/v1/accounts/${home.owner.id}`)).status).toBe(200);
  for (const { status } of await Promise.all(writes)) expect([200, 404]).toContain(status);
  await expect.poll(() => existsSync(home.real()), SLOWLY).toBe(false);
});

test("a domain's document root is there with the reply, and replaces nothing", async () => {
  const home = await newHome(server);
  const { id, document_root } = await server.root.domain({
    name: "root.example.com",
    user_id: home.owner.id,
  });
  expect((await home.get("", { path: document_root })).data.files).toEqual([]);
  expect((await home.get("/accessible-directories")).data.directories).toEqual([home.path, document_root]);
  home.plant({ taken: "kept" });
  for (const folder of ["www/public", "taken"])
    expect((await server.root.patch(`/v1/domains/${id}`, { document_root: folder })).status).toBe(200);
  expect(home.tree()).toMatchObject({ "www/public": "/", taken: "kept" });
});

test("the trash keeps what is deleted, until it is restored or emptied", async () => {
  const home = await newHome(server);
  home.plant({ "site/dir/a": "123", "site/b": "45" });
  expect((await home.delete({ paths: ["site/b", "missing"] })).status).toBe(404);
  const deleted = await home.delete({ paths: ["site/dir", "site/dir/a"] }, { nonce: newNonce() });
  const { body } = await home.get("/trash");
  expect([body.total, body.data]).toEqual([1, deleted.data.trashed]);
  expect(body.data[0]).toMatchObject({
    name: "dir",
    original_path: `${home.path}/site/dir`,
    type: "folder",
    size: 3,
  });
  expect((await home.usage()).used_bytes).toBe(5);

  const restore = () => home.post(`/trash/${body.data[0].id}/restore`);
  home.plant({ "site/dir": "new" });
  expect((await restore()).status).toBe(409);
  await home.delete({ paths: ["site"], permanent: true });
  expect((await restore()).data.path).toBe(`${home.path}/site/dir`);
  expect((await restore()).status).toBe(404);
  expect(home.tree()).toEqual({ site: "/", "site/dir": "/", "site/dir/a": "123" });

  const [{ id }] = (await home.delete({ paths: ["site"] })).data.trashed;
  const note = home.real(`.panelgate/trash-notes/${id}`);
  writeFileSync(note, JSON.stringify({ path: "../out", size: 0, trashedAt: 0 }));
  expect((await home.post(`/trash/${id}/restore`)).status).toBe(403);
  writeFileSync(note, "{");
  expect((await home.get("/trash")).data[0].name).toBe(id);
  expect((await home.post("/trash/empty")).data).toEqual({ removed: 1 });
  expect(home.tree()).toEqual({});
});

test.each(["copy", "move"])(
  "%s renames, fills folders, merges on request, and refuses whole",
  async (action) => {
    const home = await newHome(server);
    home.plant({ "a/x": "new", "a/y": "y", b: "b", c: "c", "to/a/x": "old", "to/a/z": "z" });
    symlinkSync("x", home.real("a/link"));
    const run = (source_paths, destination_path, overwrite) =>
      home.post(`/${action}`, { source_paths, destination_path, overwrite });
    const before = home.tree();
    expect((await run(["b", "a"], "to")).status).toBe(409);
    expect((await run(["b", "missing"], "to")).status).toBe(404);
    expect(await run(["a"], "a/inner")).toMatchObject(invalid("destination_path"));
    expect(await run(["a", "to/a"], "new")).toMatchObject(invalid("source_paths"));
    expect(await run(["a", "b"], "c", true)).toMatchObject(invalid("destination_path"));
    expect((await run(["a"], "c", true)).status).toBe(409);
    expect(home.tree()).toEqual(before);

    expect((await run(["c"], "deep/d")).data.files[0].path).toBe(`${home.path}/deep/d`);
    expect((await run(["deep/d"], "box/")).data.files[0].path).toBe(`${home.path}/box/d`);
    expect((await run(["a", "b"], "to", true)).status).toBe(200);
    expect(home.tree("to")).toEqual({
      a: "/",
      "a/link": "-> x",
      "a/x": "new",
      "a/y": "y",
      "a/z": "z",
      b: "b",
    });
    expect(existsSync(home.real("a"))).toBe(action === "copy");
  },
);

test("the disk quota is exact under concurrent writes, and never blocks making room", async () => {
  const home = await newHome(server, { disk_quota_mb: 1 });
  const replies = await Promise.all(
    Array.from({ length: 20 }, (_, index) => home.put(`f${index}`, "x".repeat(MIB / 8))),
  );
  const written = replies.filter(({ status }) => status === 200).map(({ data }) => data.path);
  expect([written.length, replies.filter(({ reason }) => reason === "PLAN_LIMIT_REACHED").length]).toEqual([
    8, 12,
  ]);
  expect(await home.usage()).toMatchObject({ used_mb: 1, quota_mb: 1, usage_percent: 100, inodes_used: 8 });
  expect((await home.post("/copy", { source_paths: [written[0]], destination_path: "new/c" })).status).toBe(
    403,
  );
  expect((await home.post("/compress", { source_paths: [written[0]], archive_path: "c.zip" })).status).toBe(
    403,
  );
  expect(Object.keys(home.tree())).toHaveLength(8);

  home.plant({ over: "x".repeat(MIB) });
  expect((await home.put(written[0], "shorter")).status).toBe(200);
  expect((await home.delete({ paths: ["over"] })).status).toBe(200);
  expect((await home.put("more", "x")).status).toBe(403);
  await home.post("/trash/empty");
  expect((await home.put("more", "x")).status).toBe(200);
});

test.each([
  [{ disk_quota_mb: 0, quota_mode: "monitor" }, 200],
  [{ disk_quota_mb: 0, quota_mode: "oversell" }, 403],
  [{ inode_quota: 2 }, 403],
  [{ inode_quota: 3 }, 200],
])("under %j a file in two new folders gets %i", async (plan, status) => {
  expect((await (await newHome(server, plan)).put("a/b/c", "x")).status).toBe(status);
});

test("a reader finds the old content or the new, and a crash's leftovers go with the next write", async () => {
  const home = await newHome(server);
  const versions = ["a".repeat(MIB), "b".repeat(MIB / 2)];
  await home.put("f", versions[0]);
  mkdirSync(home.real(".panelgate/writing/left"));
  const writes = Promise.all([1, 0, 1, 0].map((index) => home.put("f", versions[index])));
  for (let count = 0; count < 8; count++)
    expect(versions.includes((await home.get("/download", { path: "f" })).bytes.toString())).toBe(true);
  await writes;
  expect(Object.keys(home.tree())).toEqual(["f"]);
});

import { join } from "node:path";
import { expect, test } from "vitest";
import { createDatabase, query } from "../../helpers/database.js";
import { asNode } from "../../helpers/nodes.js";
import { panelgate, scratchDataDir, serve } from "../../helpers/process.js";
import { startRedis } from "../../helpers/redis.js";

test("installations in schemas of one database keep apart, even a restored copy on the same Redis", async () => {
  const [url, redis] = [await createDatabase(), await startRedis()];
  await query(url, "create schema second; create schema copy; create schema empty");
  const inSchema = (path) => `${url}${url.includes("?") ? "&" : "?"}options=-csearch_path%3D${path}`;
  const start = async (dataDir, path, flags = []) =>
    asNode(await serve(dataDir, ["--plaintext", "--database-url", inSchema(path), ...flags]), dataDir);
  const [firstDir, secondDir, copyDir] = [scratchDataDir(), scratchDataDir(), scratchDataDir()];
  const shared = ["--redis-url", redis.url];

  const first = await start(firstDir, "public");
  const second = await start(secondDir, "second", shared);
  await first.root.domain({ name: "shop.com" });
  const { id } = await second.root.domain({ name: "shop.com" });
  expect(await query(url, "select id from second.domains")).toEqual([{ id }]);
  expect([await first.tryKey(second.root), await second.tryKey(second.root)]).toEqual([
    expect.not.stringMatching(/^ok$/),
    "ok",
  ]);

  const key = await second.root.key({ rate_limit_tier: "professional" });
  const file = join(secondDir, "../backup.tar.gz");
  for (const [command, dataDir, path] of [
    ["backup-installation", secondDir, "second"],
    ["restore-installation", copyDir, "copy"],
  ]) {
    const ended = await panelgate([command, file, "--data-dir", dataDir, "--database-url", inSchema(path)])
      .ended;
    expect(ended).toMatchObject({ code: 0 });
  }
  const copy = await start(copyDir, "copy", shared);
  const left = async (node) => (await node.as(key).get("/v1/me")).headers["x-ratelimit-remaining-hour"];
  const once = await left(second);
  expect([once, await left(copy)]).toEqual([expect.stringMatching(/^\d+$/), once]);

  await expect(start(scratchDataDir(), "missing")).rejects.toThrow(/No schema of the database's search_path/);
  await expect(start(firstDir, "empty,public")).rejects.toThrow(/schema empty to the installation in public/);

  // As the first would have it with the back end on.
  await query(
    url,
    "create schema panelgate_dns; create view panelgate_dns.names as select * from public.domains",
  );
  await expect(start(scratchDataDir(), "empty", ["--back-ends", "dns"])).rejects.toThrow(
    /installation in the schema public has the back end dns on/,
  );
  for (const node of [first, second, copy]) expect((await node.stop()).stderr).toBe("");
}, 120_000);

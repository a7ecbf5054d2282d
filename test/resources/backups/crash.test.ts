import { expect, test } from "vitest";
import {
  AFTER_FIRST_PART,
  AFTER_SWAP,
  backUp,
  ended,
  holdAt,
  makeSite,
  RESTORED,
  restore,
  snapshot,
  stagesIn,
} from "../../helpers/backups.js";
import { createDatabase, query } from "../../helpers/database.js";
import { scratchDataDir, serve } from "../../helpers/process.js";

test("after kill -9, a half-swapped restore is undone and a half-written backup starts again", async () => {
  const [dataDir, databaseUrl] = [scratchDataDir(), await createDatabase()];
  const start = () => serve(dataDir, ["--database-url", databaseUrl]);
  const killed = await start();
  const site = await makeSite(killed.root, dataDir);
  const other = await makeSite(killed.root, dataDir, { user_id: (await killed.root.account()).id });
  const backup = await backUp(killed.root, site);
  site.write("public_html/index.html", "second");
  await killed.root.patch(`/v1/domains/${site.id}`, { php_version: "7.4" });
  const before = snapshot(site.folder);

  const hold = await holdAt(databaseUrl, `${AFTER_SWAP} or ${AFTER_FIRST_PART}`);
  await restore(killed.root, backup, { wait_seconds: 0 });
  const unfinished = await killed.root.create("/v1/backups", { domain_ids: [other.id] });
  await hold.reached(2);
  expect(site.read()).toBe("first");
  await killed.stop("SIGKILL");
  await hold.release();

  const { root } = await start();
  expect(snapshot(site.folder)).toEqual(before);
  const phpVersion = async () => (await root.get(`/v1/domains/${site.id}`)).data.php_version;
  expect(await phpVersion()).toBe("7.4");

  // The job's own clearing up must not undo this.
  site.write("public_html/index.html", "third");
  // Saves waiting nine seconds for the dead server's leases.
  await query(databaseUrl, "update jobs set leased_until = null");
  expect(await ended(root, backup, "restore_status")).toMatchObject({
    restore_status: "failed",
    restore_error: expect.stringContaining("interrupted"),
  });
  expect([site.read(), stagesIn(site)]).toEqual(["third", []]);
  expect((await ended(root, unfinished)).status).toBe("completed");
  for (const each of [backup, unfinished]) expect(await restore(root, each)).toMatchObject(RESTORED);
  expect([site.read(), await phpVersion()]).toEqual(["first", "8.3"]);
});

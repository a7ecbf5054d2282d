import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { refused } from "../../helpers/api.js";
import {
  archiveOf,
  backUp,
  ended,
  makeOddFiles,
  makeSite,
  PATIENTLY,
  RESTORED,
  restore,
  snapshot,
  stagesIn,
} from "../../helpers/backups.js";
import { createDatabase } from "../../helpers/database.js";
import { scratchDataDir, serve } from "../../helpers/process.js";
import { makeScratch, removeScratch } from "../../helpers/scratch.js";
import { useServer } from "../../helpers/server.js";

const MIB = 1024 * 1024;
const server = useServer();
const run = (command, args, options) => execFileSync(command, args, { stdio: "pipe", ...options });

/** Makes a folder a small file system of its own until the test ends. */
function mountSmallDisk(folder, options) {
  mkdirSync(folder, { recursive: true });
  run("mount", ["-t", "tmpfs", "-o", options, "tmpfs", folder]);
  onTestFinished(() => run("umount", ["--lazy", folder]));
}

test("GNU tar and sha256sum read an archive, also after an account was erased from it", async () => {
  const site = await makeSite(await server.root.tenant(), server.dataDir);
  const leaving = await makeSite(await server.root.tenant(), server.dataDir);
  makeOddFiles(site);
  leaving.write("big.bin", randomBytes(300_000));
  const archive = archiveOf(server.dataDir, await backUp(server.root, site, leaving));
  await server.root.delete(`/v1/accounts/${leaving.user_id}`);
  await expect.poll(() => server.sql("select from jobs where queue = 'backup'"), PATIENTLY).toEqual([]);

  const scratch = makeScratch();
  onTestFinished(() => removeScratch(scratch));
  run("tar", ["-xpzf", archive, "-C", scratch]);
  expect(readdirSync(scratch)).toEqual([site.domain]);
  expect(snapshot(join(scratch, site.domain, "files", site.domain))).toEqual(snapshot(site.folder));
  const report = run("sha256sum", ["--check", "--strict", "SHA256SUMS"], { cwd: join(scratch, site.domain) });
  expect(`${report}`.match(/: OK$/gm)).toHaveLength(21);
});

test.each([
  ["bytes", "size=80m", (home) => writeFileSync(join(home, "filler"), Buffer.alloc(8 * MIB))],
  [
    "inodes",
    "size=200m,nr_inodes=100",
    (home) => {
      mkdirSync(join(home, "filler"));
      while (statfsSync(home).ffree > 5) writeFileSync(join(home, "filler", `${statfsSync(home).ffree}`), "");
    },
  ],
])("a disk that runs out of %s in mid-restore leaves the site as it was", async (_, options, fill) => {
  const user = await server.root.tenant();
  mountSmallDisk(join(server.dataDir, "homes/live", user.owner.id), options);
  const site = await makeSite(user, server.dataDir);
  for (let number = 0; number < 6; number++) site.write(`${number}.bin`, randomBytes(MIB));
  const backup = await backUp(user);
  site.write("public_html/index.html", "second");
  await user.patch(`/v1/domains/${site.id}`, { php_version: "7.4" });
  const before = snapshot(site.folder);

  fill(site.home);
  expect(await restore(user, backup)).toMatchObject(refused(503, "UNAVAILABLE"));
  expect([snapshot(site.folder), stagesIn(site)]).toEqual([before, []]);
  expect((await user.get(`/v1/domains/${site.id}`)).data.php_version).toBe("7.4");
  rmSync(join(site.home, "filler"), { recursive: true });
  expect(await restore(user, backup)).toMatchObject(RESTORED);
});

test("a backup stops short of filling the disk, and leaves nothing", async () => {
  const site = await makeSite(await server.root.tenant(), server.dataDir);
  site.write("big.bin", randomBytes(6 * MIB));
  mountSmallDisk(join(server.dataDir, "backups/live"), "size=66m");
  const backup = await ended(server.root, await server.root.create("/v1/backups", { domain_ids: [site.id] }));
  expect([backup.status, backup.error]).toEqual(["failed", "The server's disk has no room for this"]);
  expect(readdirSync(dirname(archiveOf(server.dataDir, backup)))).toEqual([]);
});

test("a write that the system refuses halfway fails the work, and no more", async () => {
  const dataDir = scratchDataDir();
  const { root, child } = await serve(dataDir, ["--database-url", await createDatabase()]);
  const site = await makeSite(root, dataDir);
  site.write("z.bin", randomBytes(2 * MIB));
  const backup = await backUp(root, site);
  site.write("public_html/index.html", "second");
  const before = snapshot(site.folder);

  run("prlimit", ["--pid", `${child.pid}`, `--fsize=${MIB}`]);
  expect(await restore(root, backup)).toMatchObject(refused(503, "UNAVAILABLE"));
  expect([snapshot(site.folder), stagesIn(site)]).toEqual([before, []]);
  expect((await ended(root, await root.create("/v1/backups", {}))).error).toMatch(/no file this large/);
  expect(readdirSync(dirname(archiveOf(dataDir, backup)))).toEqual([backup.filename]);
});

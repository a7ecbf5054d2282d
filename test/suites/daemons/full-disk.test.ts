import { execFileSync } from "node:child_process";
import { appendFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { shutDown } from "../../../src/core/db/embedded/cluster.js";
import { startEmbeddedPostgres } from "../../../src/core/db/embedded/embedded-postgres.js";
import { unique } from "../../helpers/api.js";
import { query } from "../../helpers/database.js";
import { keepDoing, PATIENTLY } from "../../helpers/faults.js";
import { asNode } from "../../helpers/nodes.js";
import { serve } from "../../helpers/process.js";
import { makeScratch, removeScratch } from "../../helpers/scratch.js";

test("a disk that fills under writes gives 503s, loses nothing acknowledged, and recovers by itself", async () => {
  const disk = makeScratch();
  const [dataDir, filler] = [join(disk, "data"), join(disk, "filler")];
  execFileSync("mount", ["-t", "tmpfs", "-o", "size=256m,mode=755", "tmpfs", disk]);
  onTestFinished(async () => {
    await shutDown(join(dataDir, "postgres"));
    execFileSync("umount", ["--lazy", disk]);
    removeScratch(disk);
  });
  let node = asNode(await serve(dataDir, ["--plaintext"]), dataDir);
  const { url } = await startEmbeddedPostgres(dataDir);
  const { id: user_id } = await node.root.account();

  const [plans, files, refusals] = [[], [], []];
  const addPlan = () => node.root.post("/v1/plans", { name: unique("plan") });
  const contentOf = (path) => path.repeat(1000);
  async function writePlan() {
    const reply = await addPlan();
    if (reply.status === 201) plans.push(reply.data.id);
    else refusals.push(`plan ${reply.status}`);
  }
  async function writeFile() {
    const path = unique("file");
    const reply = await node.root.put("/v1/files/content", { user_id, path, content: contentOf(path) });
    if (reply.status < 300) files.push(path);
    else refusals.push(`file ${reply.status}`);
  }
  const writers = [writePlan, writePlan, writePlan, writeFile].map((write) => keepDoing(write, 20));
  const untilMoreOf = (list) => expect.poll(() => list.length, PATIENTLY).toBeGreaterThan(list.length + 20);

  // First the tables cannot grow. Then the write-ahead log cannot, which ends PostgreSQL until there is room.
  for (const isFatal of [false, true]) {
    await untilMoreOf(plans);
    const block = Buffer.alloc(4 << 20);
    const stopFilling = keepDoing(async () => {
      try {
        appendFileSync(filler, block);
      } catch (error) {
        expect(error.code).toBe("ENOSPC");
      }
    }, 10);
    const seen = refusals.length;
    await expect.poll(() => new Set(refusals.slice(seen)).size, PATIENTLY).toBeGreaterThan(1);
    if (isFatal) {
      const nextSegment = () => query(url, "select pg_logical_emit_message(true, '', ''), pg_switch_wal()");
      const complaints = () =>
        nextSegment()
          .catch(() => {})
          .then(() => node.output.stderr);
      await expect.poll(complaints, PATIENTLY).toContain("The embedded PostgreSQL did not start");
    }
    await untilMoreOf(refusals);
    await stopFilling();
    rmSync(filler);
  }
  await untilMoreOf(plans);
  await Promise.all(writers.map((stop) => stop()));
  expect(new Set(refusals)).toEqual(new Set(["plan 503", "file 503"]));
  expect(await node.health()).toMatchObject({ status: "ok" });

  expect((await node.stop()).code).toBe(0);
  node = asNode(await serve(dataDir, ["--plaintext"]), dataDir);
  const idsIn = async (select) => new Set((await query(url, select)).map(({ id }) => id));
  const kept = await idsIn("select id from plans where name <> 'default'");
  expect(plans.filter((id) => !kept.has(id))).toEqual([]);
  expect(await idsIn("select resource_id as id from audit_events where action = 'plan.created'")).toEqual(
    kept,
  );
  for (const path of files) {
    const { data } = await node.root.get(`/v1/files/content?user_id=${user_id}&path=${path}`);
    expect(data?.content, path).toBe(contentOf(path));
  }
}, 240_000);

import { execFile } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import {
  call,
  cpuSeconds,
  millisecondsFor,
  type Panelgate,
  read,
  residentMegabytes,
  withPanelgate,
} from "./processes.js";

/** A content management system after some years: 1 GB, of which a fifth compresses. */
const SITE = [
  { kind: "mp4", files: 3, bytes: 100e6, isText: false },
  { kind: "jpg", files: 2500, bytes: 200e3, isText: false },
  { kind: "php", files: 20_000, bytes: 8e3, isText: true },
  { kind: "log", files: 4, bytes: 10e6, isText: true },
];
const FILES_IN_A_FOLDER = 50;
/** A fraction of the site, for a trial. */
const SCALE = Number(process.env.BENCH_BACKUP_SCALE ?? 1);

type Row = Record<string, string>;

const filesIn = (folder: string): string[] =>
  readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((name) => /\.\w+$/.test(name))
    .sort();

/** The same bytes in `split` times as many files. Its text is our own source code. */
function fillSite(folder: string, split: number): number {
  const code = Buffer.concat(filesIn("src").map((name) => readFileSync(join("src", name))));
  let [count, offset] = [0, 0];
  function text(length: number): Buffer {
    offset = (offset + length) % (code.length / 2);
    return Buffer.alloc(length, code.subarray(offset));
  }
  for (const { kind, files, bytes, isText } of SITE) {
    const wanted = Math.ceil(files * split * SCALE);
    for (let number = 0; number < wanted; number++, count++) {
      const place = join(folder, kind, String(Math.floor(number / FILES_IN_A_FOLDER)));
      const length = Math.round((files * bytes * SCALE) / wanted);
      mkdirSync(place, { recursive: true });
      writeFileSync(join(place, `${number}.${kind}`), isText ? text(length) : randomBytes(length));
    }
  }
  return count;
}

function digestOf(folder: string): string {
  const hash = createHash("sha256");
  for (const name of filesIn(folder)) hash.update(name).update(readFileSync(join(folder, name)));
  return hash.digest("hex");
}

/** Starts a backup or a restore, and follows it to its end. */
async function follow(server: Panelgate, path: string, json: object, prefix = "") {
  const [started, cpu] = [performance.now(), cpuSeconds(server.pid)];
  let row: Row = JSON.parse(await call(server, "POST", path, json)).data;
  while (row[`${prefix}status`] === "running") {
    await sleep(200);
    row = await read<Row>(server, `/v1/backups/${row.filename}`);
  }
  if (row[`${prefix}status`] === "failed") throw new Error(row[`${prefix}error`]);
  const seconds = (performance.now() - started) / 1000;
  return {
    row,
    seconds,
    took: `${seconds.toFixed(1)} s (${(cpuSeconds(server.pid) - cpu).toFixed(1)} s of processor)`,
  };
}

async function measure(server: Panelgate, split: number): Promise<void> {
  const { user_id, domain } = JSON.parse(
    await call(server, "POST", "/v1/domains", { name: "example.com" }),
  ).data;
  const folder = join(server.dataDir, "homes/live", user_id, domain, "public_html");
  const files = fillSite(folder, split);
  const digest = digestOf(folder);
  await promisify(execFile)("sync", ["--file-system", folder]);
  const idle = residentMegabytes(server.pid);
  // Resets the peak, which the start has raised.
  writeFileSync(`/proc/${server.pid}/clear_refs`, "5");
  const extra = (): string => (residentMegabytes(server.pid, "VmHWM") - idle).toFixed(0);
  const megabytes = (bytes: unknown): string => `${(Number(bytes) / 1e6).toFixed(0)} MB`;

  const { row, seconds, took } = await follow(server, "/v1/backups", {});
  console.log(`Backup of ${megabytes(row.bytes_total)} in ${files} files, over ${idle.toFixed(0)} MB idle
  backup   ${took}, peak +${extra()} MB, ${megabytes(row.size_bytes)}`);
  if (split > 1) return;

  const archive = join(server.dataDir, "plain.tar.gz");
  const tar =
    (await millisecondsFor(() => promisify(execFile)("tar", ["czf", archive, "-C", folder, "."]))) / 1000;
  console.log(
    `  tar czf  ${tar.toFixed(1)} s, ${megabytes(statSync(archive).size)}: the backup took ${(seconds / tar).toFixed(2)} of that, against a target of 0.5`,
  );
  for (const path of [archive, folder]) rmSync(path, { recursive: true });
  const restore = await follow(
    server,
    `/v1/backups/${row.filename}/restore`,
    { wait_seconds: 0 },
    "restore_",
  );
  console.log(`  restore  ${restore.took}, peak of both +${extra()} MB`);
  if (digestOf(folder) !== digest) throw new Error("The restored site differs");
}

/** The time and the extra memory that a site's backup takes, then with ten times the files on a new server. */
export async function backup(): Promise<void> {
  for (const split of [1, 10]) await withPanelgate((server) => measure(server, split));
}

import { execFile, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { chown, mkdir, open, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { messageOf, OperatorError } from "../../../support/errors.js";
import { readTextFile, readTextFileIfAny, writePrivateFile } from "../../../support/private-file.js";
import type { SystemUser } from "./database-user.js";

/** A PostgreSQL data directory, with what it takes to run it. */
export interface Cluster {
  /** Holds `data`, `password`, `postgres.log` and the programs. */
  readonly folder: string;
  readonly bin: string;
  readonly user: SystemUser | undefined;
}

export const SUPERUSER = "panelgate";

const SETTINGS = {
  listen_addresses: "127.0.0.1",
  unix_socket_directories: "",
  log_checkpoints: "off",
  // A failed statement, and the row that it failed on, stay out of the log.
  log_min_error_statement: "panic",
  log_error_verbosity: "terse",
  // Compiling costs more than any of our queries.
  jit: "off",
};

// A bare environment, so that neither PG* variables nor our own secrets reach the database.
const processOptions = ({ user }: Cluster) => ({
  ...user,
  cwd: "/",
  env: { PATH: "/usr/bin:/bin", LC_ALL: "C" },
});

const lastLine = (text: string): string => text.trim().split("\n").at(-1) ?? "";

/** Builds the cluster aside and renames it, so that an interrupted first start leaves nothing half made. */
export async function initialise(cluster: Cluster): Promise<void> {
  const { folder, bin, user } = cluster;
  const [draft, passwordCopy] = [join(folder, "data.new"), join(folder, "password.new")];
  const password = randomBytes(24).toString("hex");
  await rm(draft, { recursive: true, force: true });
  await mkdir(draft, { mode: 0o700 });
  await writePrivateFile(join(folder, "password"), password);
  await writePrivateFile(passwordCopy, password);
  if (user) await Promise.all([draft, passwordCopy].map((path) => chown(path, user.uid, user.gid)));

  const flags = ["--encoding=UTF8", "--locale=C", "--auth=scram-sha-256", `--username=${SUPERUSER}`];
  try {
    const args = [...flags, `--pgdata=${draft}`, `--pwfile=${passwordCopy}`];
    await promisify(execFile)(join(bin, "initdb"), args, processOptions(cluster));
  } catch (error) {
    throw new OperatorError(`The database could not be created in ${folder}: ${lastLine(messageOf(error))}`);
  } finally {
    await rm(passwordCopy);
  }
  await rename(draft, join(folder, "data"));
}

export interface Postmaster {
  readonly pid: number;
  readonly port: number;
  readonly ready: boolean;
}

async function isPostgres(pid: number): Promise<boolean> {
  // After a reboot the id may be another program's, and a zombie has no command line.
  if (process.platform === "linux") {
    return (await readTextFile(`/proc/${pid}/cmdline`).catch(() => "")).includes("/bin/postgres\0");
  }
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** The cluster's running server, as its pid file describes it. */
export async function findPostmaster(folder: string): Promise<Postmaster | undefined> {
  const lines = (await readTextFileIfAny(join(folder, "data/postmaster.pid")))?.split("\n") ?? [];
  const pid = Number(lines[0]);
  if (!(pid > 0) || !(await isPostgres(pid))) return undefined;
  // Another cluster's server can have inherited the id too.
  const command = await readTextFile(`/proc/${pid}/cmdline`).catch(() => undefined);
  if (command !== undefined && !command.includes(`\0${lines[1]}\0`)) return undefined;
  return { pid, port: Number(lines[3]), ready: lines[7]?.trim() === "ready" };
}

/** Starts the server and waits until it takes connections, however long crash recovery needs. */
export async function launch(cluster: Cluster, port: number): Promise<void> {
  const logPath = join(cluster.folder, "postgres.log");
  const log = await open(logPath, "a", 0o600);
  const settings = Object.entries({ ...SETTINGS, port }).flatMap(([name, value]) => [
    "-c",
    `${name}=${value}`,
  ]);
  // Detached, so that Ctrl-C does not reach it before requests have drained and logs are flushed.
  const child = spawn(join(cluster.bin, "postgres"), ["-D", join(cluster.folder, "data"), ...settings], {
    ...processOptions(cluster),
    detached: true,
    stdio: ["ignore", log.fd, log.fd],
  });
  let failure: string | undefined;
  child.on("error", (error) => (failure = error.message)).on("exit", () => (failure = ""));
  child.unref();
  await log.close();

  while (failure === undefined) {
    const postmaster = await findPostmaster(cluster.folder);
    if (postmaster?.pid === child.pid && postmaster?.ready) return;
    await sleep(20);
  }
  const cause = failure || /.*FATAL: +(.*)/s.exec(await readTextFile(logPath))?.[1]?.split("\n")[0];
  throw new OperatorError(
    `The embedded PostgreSQL did not start: ${cause ?? "no cause given"} (see ${logPath}).`,
  );
}

/** A fast shutdown: open transactions are rolled back, and the data is checkpointed. */
export async function shutDown(folder: string): Promise<void> {
  const postmaster = await findPostmaster(folder);
  if (!postmaster) return;
  process.kill(postmaster.pid, "SIGINT");
  while (await isPostgres(postmaster.pid)) await sleep(20);
}

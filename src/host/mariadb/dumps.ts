// A dump is full of a tenant's SQL, so MariaDB's root neither writes one nor runs one.
import { randomBytes } from "node:crypto";
import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { ApiError } from "../../contract/api-error.js";
import { codeOf, messageOf } from "../../support/errors.js";
import { writePrivateFile } from "../../support/private-file.js";
import type { Host } from "../machine/layout.js";
import { start } from "../machine/run.js";
import type { Bytes } from "../wire/frames.js";
import { type Admin, asAdmin, asLogin, isServerError, quoteName, socketOf } from "./admin.js";
import type { Database } from "./contract.js";
import { withRoleAsDefiner } from "./definers.js";
import { scratchOf, workerOf } from "./ledger.js";
import { dropLogin, loginOf, writeLogin } from "./logins.js";

const PATIENTLY = { timeout: 0 };
const MAX_CAUSE_LENGTH = 300;

interface Worker {
  readonly login: { user: string; password: string };
  /** What a client program needs to log in. */
  readonly options: readonly string[];
  dismiss(): Promise<void>;
}

/** A login for one job, with an owner's rights in one database. */
async function hireWorker(
  host: Host,
  database: Database,
  job: "dump" | "import",
  name = workerOf(database),
): Promise<Worker> {
  const password = randomBytes(24).toString("hex");
  await asAdmin(host, async (admin) => {
    const [row] = await admin<{ hash: string }>("select password(?) as hash", [password]);
    await writeLogin(admin, database, { name, hash: String(row?.hash), role: "dbOwner", locked: false });
    // The only way to read a routine that another user has defined.
    if (job === "dump") await admin(`grant select on mysql.proc to ${loginOf(name)}`);
  });
  const file = join(scratchOf(host, database), `${name}.cnf`);
  await mkdir(scratchOf(host, database), { recursive: true });
  await writePrivateFile(file, `[client]\nuser=${name}\npassword=${password}\nsocket=${socketOf(host)}\n`);
  return {
    login: { user: name, password },
    options: [`--defaults-file=${file}`, "--default-character-set=utf8mb4", "--max-allowed-packet=1G"],
    async dismiss() {
      await rm(file, { force: true });
      await asAdmin(host, (admin) => dropLogin(admin, name));
    },
  };
}

const refusal = ({ name }: Database, verb: string, error: unknown): ApiError =>
  new ApiError(
    "CONFLICT",
    `The database ${name} cannot be ${verb}: ${messageOf(error).slice(-MAX_CAUSE_LENGTH)}`,
  );

/** A view whose table is gone cannot be dumped, nor made again. */
async function viewsOf(query: Admin, { name }: Database): Promise<{ working: string[]; broken: string[] }> {
  const views = { working: [] as string[], broken: [] as string[] };
  const rows = await query<object>(`show full tables from ${quoteName(name)} where table_type = 'VIEW'`);
  for (const [view] of rows.map(Object.values)) {
    await query(`show fields from ${quoteName(name)}.${quoteName(view)}`).then(
      () => views.working.push(view),
      (error) => (codeOf(error) === "ER_VIEW_INVALID" ? views.broken.push(view) : Promise.reject(error)),
    );
  }
  return views;
}

async function defaultsOf(query: Admin, { name }: Database): Promise<string> {
  const [found] = await query<{ collation: string }>(
    "select default_collation_name as collation from information_schema.schemata where schema_name = ?",
    [name],
  );
  return found ? `ALTER DATABASE COLLATE ${quoteName(found.collation)};\n` : "";
}

/** "programs" is all but the tables: triggers, routines, events and views. */
type Extent = "all" | "programs";

/** The arguments of each run of mariadb-dump. */
async function planRuns(query: Admin, database: Database, extent: Extent): Promise<string[][]> {
  const { name } = database;
  const { working, broken } = await viewsOf(query, database);
  const whole = [
    "--routines",
    "--events",
    ...broken.map((view) => `--ignore-table=${name}.${view}`),
    "--",
    name,
  ];
  if (extent === "all") return [whole];
  const views = working.length > 0 ? [["--no-data", "--skip-triggers", "--", name, ...working]] : [];
  return [["--no-data", "--no-create-info", "--add-drop-trigger", ...whole], ...views];
}

export async function* dump(host: Host, database: Database, extent: Extent, workerName?: string): Bytes {
  const worker = await hireWorker(host, database, "dump", workerName);
  try {
    const [defaults, runs] = await asLogin(host, worker.login, (query) =>
      Promise.all([defaultsOf(query, database), planRuns(query, database, extent)]),
    ).catch((error) => Promise.reject(isServerError(error) ? refusal(database, "dumped", error) : error));
    yield Buffer.from(defaults);
    for (const args of runs) {
      const all = [...worker.options, "--single-transaction", "--no-tablespaces", ...args];
      const { stdout, ended } = start("mariadb-dump", all, PATIENTLY);
      // If the reader stops early, the closed pipe ends the program.
      const failure = ended.catch((error) => refusal(database, "dumped", error));
      yield* stdout;
      if (await failure) throw await failure;
    }
  } finally {
    await worker.dismiss();
  }
}

/** With `force`, a statement that fails does not stop the others. */
export async function load(
  host: Host,
  database: Database,
  sql: Bytes,
  { force = false } = {},
): Promise<void> {
  const worker = await hireWorker(host, database, "import");
  // The client must run no command of its own, and send no file.
  const harmless = ["--binary-mode", "--sandbox", "--local-infile=0", "--skip-reconnect"];
  const reporting = ["--comments", "--skip-print-query-on-error", ...(force ? ["--force"] : [])];
  const args = [...worker.options, ...harmless, ...reporting, `--database=${database.name}`];
  const { stdin, stdout, ended } = start("mariadb", args, PATIENTLY);
  stdout.resume();
  const [run, fed] = await Promise.allSettled([ended, pipeline(withRoleAsDefiner(sql), stdin)]);
  await worker.dismiss();
  if (run.status === "rejected") throw refusal(database, "imported", run.reason);
  if (fed.status === "rejected") throw fed.reason;
}

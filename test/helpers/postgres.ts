import { execFileSync } from "node:child_process";
import { appendFileSync, chownSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { sql } from "kysely";
import { pino } from "pino";
import { expect, vi } from "vitest";
import { forCall, openDatabase } from "../../src/core/db/database.js";
import { findPostmaster } from "../../src/core/db/embedded/cluster.js";
import { startEmbeddedPostgres } from "../../src/core/db/embedded/embedded-postgres.js";
import { fixPort } from "../../src/core/db/embedded/port.js";
import { Cancellation } from "../../src/support/cancellation.js";
import { makeCertificate } from "./certificates.js";
import { query } from "./database.js";
import { PATIENTLY } from "./faults.js";
import { reservePort } from "./ports.js";
import { makeScratch, removeScratch } from "./scratch.js";

const until = (read, rows) => vi.waitFor(async () => expect(await read()).toEqual(rows), PATIENTLY);

/** A PostgreSQL of the test's own, on a port that it keeps. Call `remove` at the end. */
export async function startPostgres(prepare = () => {}) {
  const [scratch, port] = [makeScratch(), await reservePort()];
  await prepare(scratch);
  await fixPort(scratch, port);
  const embedded = await startEmbeddedPostgres(scratch);
  const sql = (text, values) => query(embedded.url, text, values);

  /** To the server and all its processes. */
  async function signal(name) {
    const { pid } = (await findPostmaster(embedded.folder)) ?? {};
    if (!pid) return;
    process.kill(pid, "SIGSTOP");
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g) ?? [];
    for (const each of [...children, pid]) process.kill(Number(each), name);
  }

  return {
    ...embedded,
    scratch,
    port,
    sql,
    signal,
    /** Writes a file in its data directory. */
    write(name, content) {
      const data = join(embedded.folder, "data");
      writeFileSync(join(data, name), content, { mode: 0o600 });
      chownSync(join(data, name), statSync(data).uid, statSync(data).gid);
    },
    async set(name, value) {
      await sql(`alter system set ${name} = '${value}'`);
      await sql("select pg_reload_conf()");
      await until(() => sql(`show ${name}`), [{ [name]: value }]);
    },
    async remove() {
      await signal("SIGCONT");
      await embedded.stop();
      removeScratch(scratch);
    },
  };
}

/** Turns TLS on, with a certificate for `localhost` alone. Returns the file of its authority. */
export async function serveTls(postgres, rules) {
  const authority = await makeCertificate({ title: "Database authority", isCa: true });
  const { certificate, private_key } = await makeCertificate({ names: ["localhost"], issuer: authority });
  postgres.write("server.crt", certificate);
  postgres.write("server.key", private_key);
  postgres.write("pg_hba.conf", rules.map((rule) => `${rule} 127.0.0.1/32 scram-sha-256\n`).join(""));
  await postgres.set("ssl", "on");
  const file = join(postgres.scratch, "authority.pem");
  writeFileSync(file, authority.certificate, { mode: 0o644 });
  return file;
}

/** A copy of the primary, for whose word each commit then waits. */
export async function startStandby(primary) {
  await primary.stop();
  const standby = await startPostgres(async (scratch) => {
    execFileSync("cp", ["-a", primary.folder, scratch]);
    const data = join(scratch, "postgres/data");
    writeFileSync(join(data, "standby.signal"), "");
    appendFileSync(join(data, "postgresql.auto.conf"), `primary_conninfo = '${primary.url}'\n`);
    await primary.revive();
  });
  await primary.set("synchronous_standby_names", "*");
  await until(() => primary.sql("select sync_state from pg_stat_replication"), [{ sync_state: "sync" }]);
  return standby;
}

/** One URL for these servers, which share a user and a password. */
export function urlOfAll(servers, parameters, host = "127.0.0.1") {
  const { username, password } = new URL(servers[0].url);
  const places = servers.map(({ port }) => `${host}:${port}`);
  return `postgres://${username}:${password}@${places}/postgres?${parameters}`;
}

/** Starts a query that would take ten minutes, cancels it, and resolves to the SQLSTATE that it fails with. */
export async function cancelSlowQuery(url) {
  const db = openDatabase(url, pino({ level: "silent" }));
  const cancellation = new Cancellation();
  const running = sql`select pg_sleep(600)`
    .execute(forCall(db, cancellation, async () => () => {}))
    .catch(({ code }) => code);
  const sleeping = sql`select from pg_stat_activity where query = 'select pg_sleep(600)' and state = 'active'`;
  await expect.poll(async () => (await sleeping.execute(db)).rows, { timeout: 30_000 }).toHaveLength(1);
  cancellation.cancel(() => new Error("Given up"));
  return running.finally(() => db.destroy());
}

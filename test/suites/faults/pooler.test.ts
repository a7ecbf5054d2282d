import { writeFileSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { afterAll, beforeAll, expect, test } from "vitest";
import { requireSessions } from "../../../src/core/db/pooler.js";
import { createDatabase, dump, query } from "../../helpers/database.js";
import { keepDoing } from "../../helpers/faults.js";
import { asNode } from "../../helpers/nodes.js";
import { reservePort } from "../../helpers/ports.js";
import { cancelSlowQuery } from "../../helpers/postgres.js";
import { panelgate, scratchDataDir, serve } from "../../helpers/process.js";
import { startRedis } from "../../helpers/redis.js";
import { makeScratch, removeScratch } from "../../helpers/scratch.js";
import { accepting, daemon } from "../daemons/support/daemon.js";

const REFUSAL = /^panelgate: .*transaction or statement mode.*PgBouncer.*pool_mode = session.*\n$/;
let [folder, direct, port, pgbouncer] = [];
const through = (pathname) => Object.assign(new URL(direct), { port, pathname }).href;

beforeAll(async () => {
  [folder, direct, port] = [makeScratch(), await createDatabase(), await reservePort()];
  const url = new URL(direct);
  const database = `host=${url.hostname} port=${url.port} dbname=${url.pathname.slice(1)}`;
  writeFileSync(join(folder, "users"), `"${url.username}" "${url.password}"\n`);
  writeFileSync(
    join(folder, "pgbouncer.ini"),
    `[databases]
session = ${database} pool_mode=session pool_size=40
transaction = ${database} pool_mode=transaction
statement = ${database} pool_mode=statement
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = ${folder}/users
admin_users = ${url.username}
`,
  );
  const user = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  pgbouncer = daemon(["/usr/sbin/pgbouncer", join(folder, "pgbouncer.ini")], {
    ready: accepting(port),
    ...user,
  });
  await pgbouncer.start();
});

afterAll(async () => {
  await pgbouncer.stop("SIGQUIT");
  removeScratch(folder);
});

test("transaction mode stops the start by name, and nothing is written", async () => {
  await expect(serve(scratchDataDir(), ["--database-url", through("transaction")])).rejects.toThrow(REFUSAL);
  expect(await dump(direct)).toBe("");
});

test("a query is interrupted through it", async () => {
  expect(await cancelSlowQuery(through("session"))).toBe("57014");
});

test.each([0, 1])("it is found each time, idle or busy, with server_round_robin = %i", async (roundRobin) => {
  const admin = await new pg.Client(through("pgbouncer")).connect();
  await admin.query(`set server_round_robin = ${roundRobin}`).finally(() => admin.end());
  const work = () => query(through("transaction"), "select pg_sleep(0.002)");
  async function expectFound() {
    for (let trial = 0; trial < 10; trial++) {
      for (const mode of ["transaction", "statement"])
        await expect(requireSessions(through(mode))).rejects.toThrow("pool_mode = session");
      await requireSessions(through("session"));
    }
  }
  // With two sessions that go round, two clients that took turns would each keep one.
  await Promise.all([work(), work()]);
  await expectFound();
  const others = [1, 2, 3].map(() => keepDoing(work));
  await expectFound();
  await Promise.all(others.map((stop) => stop()));
});

test("session mode works: locks hold, a revocation reaches the other node, and commands run", async () => {
  const [dataDir, redis] = [scratchDataDir(), await startRedis()];
  const env = { PANELGATE_DATA_DIR: dataDir, PANELGATE_DATABASE_URL: through("session") };
  const start = async () =>
    asNode(await serve(dataDir, ["--plaintext", "--redis-url", redis.url], env), dataDir);
  const [a, b] = [await start(), await start()];
  await expect(serve(dataDir, [], env)).rejects.toThrow("Another Panelgate server");

  const key = await a.root.key();
  expect(await b.tryKey(key)).toBe("ok");
  await a.root.post(`/v1/api-keys/${key.id}/revoke`);
  expect((await b.as(key).get("/v1/me")).status).toBe(403);

  expect(await panelgate(["rotate-master-key"], env).ended).toMatchObject({ code: 0 });
  const refused = await panelgate(["rotate-master-key", "--database-url", through("transaction")], env).ended;
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(REFUSAL) });
  for (const node of [a, b]) expect((await node.stop()).stderr).not.toContain('"level":"error"');
});

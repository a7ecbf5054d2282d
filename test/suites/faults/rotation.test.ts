import { randomBytes, randomUUID } from "node:crypto";
import { cpSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { followRotations } from "../../../src/app/rotation/follow.js";
import { openDatabase } from "../../../src/core/db/database.js";
import { createVault } from "../../../src/core/secrets/vault.js";
import { createLifecycle } from "../../../src/support/lifecycle.js";
import { apiFor } from "../../helpers/api.js";
import { createDatabase, dump, query } from "../../helpers/database.js";
import { keepDoing, PATIENTLY, scrape } from "../../helpers/faults.js";
import { reservePort } from "../../helpers/ports.js";
import { panelgate, scratchDataDir, serve } from "../../helpers/process.js";
import { startRedis } from "../../helpers/redis.js";

const newKey = () => randomBytes(32).toString("base64");
const vaultOf = (key, version) => createVault(Buffer.from(key, "base64"), version);
const keysIn = (dataDir, name = "master.key") => readFileSync(join(dataDir, name), "utf8").trim().split("\n");
const inNotes = (id) => ({ table: "notes", id });

async function install(env = {}) {
  const [dataDir, url] = [scratchDataDir(), await createDatabase()];
  const common = { PANELGATE_DATA_DIR: dataDir, PANELGATE_DATABASE_URL: url };
  const start = (more = env) => serve(dataDir, [], { ...common, ...more });
  const server = await start();
  // A table that the rotation can know of only from the catalogue.
  await query(url, "create table notes (id uuid primary key, text_sealed bytea)");
  const rotate = (more = env) => panelgate(["rotate-master-key"], { ...common, ...more });
  return { dataDir, url, server, start, rotate };
}

function addNote(client, vault, id = randomUUID()) {
  return client.query("insert into notes values ($1, $2)", [id, vault.seal("note", inNotes(id))]);
}

async function connect(url) {
  const client = new pg.Client(url);
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

/** Returns how many values there are, having opened each. */
async function openAll(url, vault) {
  const columns = await query(
    url,
    "select table_name as table, column_name as name from information_schema.columns where column_name ~ '_sealed$'",
  );
  let count = 0;
  for (const { table, name } of columns) {
    const rows = await query(url, `select id, ${name} as sealed from ${table} where ${name} is not null`);
    count += rows.map(({ id, sealed }) => vault.open(sealed, { table, id })).length;
  }
  return count;
}

/** The keyring of a process on another node, with a copy of the key file. */
async function otherNode(url, from) {
  const [dataDir, logger] = [scratchDataDir(), pino({ level: "silent" })];
  mkdirSync(dataDir);
  cpSync(join(from, "master.key"), join(dataDir, "master.key"));
  const [db, lifecycle] = [openDatabase(url, logger), createLifecycle(logger)];
  lifecycle.onStop(() => db.destroy());
  onTestFinished(lifecycle.stop);
  return { dataDir, vault: await followRotations({ db, logger, lifecycle, settings: { dataDir } }) };
}

test("a rotation under load fails no request, reaches every node, and leaves nothing to the old key", async () => {
  const { dataDir, url, server, rotate } = await install();
  const [oldKey] = keysIn(dataDir);
  const node = await otherNode(url, dataDir);
  const stopLoad = keepDoing(async () => {
    const key = await server.root.key();
    const regenerate = () =>
      server.root.post(
        `/v1/api-keys/${key.id}/regenerate`,
        { grace_seconds: 60 },
        { headers: { "idempotency-key": key.id } },
      );
    const { data } = await regenerate();
    expect((await regenerate()).data).toEqual(data);
    for (const api of [key, key.withSecret(data.api_secret)])
      expect((await api.get("/v1/me")).status).toBe(200);
  });

  // Sealed with the old key, and committed only after everything that the rotation can see is done.
  const late = await connect(url);
  await late.query("begin");
  await addNote(late, node.vault);
  const rotation = rotate();
  const waitsForNotes = "select from pg_locks where relation = 'notes'::regclass and not granted";
  await expect.poll(() => query(url, waitsForNotes), { ...PATIENTLY, interval: 20 }).toHaveLength(1);
  expect(await rotate().ended).toMatchObject({ code: 1, stderr: expect.stringContaining("is running") });
  await late.query("commit");
  expect(await rotation.ended).toMatchObject({ code: 0, stderr: "" });
  await stopLoad();

  const [key, ...others] = keysIn(dataDir);
  expect([others, keysIn(dataDir, "master.key.retired-1")]).toEqual([[], [oldKey]]);
  expect(statSync(join(dataDir, "master.key")).mode & 0o777).toBe(0o600);
  await expect.poll(() => keysIn(node.dataDir), PATIENTLY).toEqual([key]);
  await addNote(late, node.vault);
  expect(await openAll(url, vaultOf(key, 2))).toBeGreaterThan(5);
  await expect(addNote(late, vaultOf(oldKey, 1))).rejects.toThrow("earlier master key");
  expect(await dump(url)).not.toContain(Buffer.from(key, "base64").toString("hex"));

  expect((await rotate().ended).code).toBe(0);
  expect(await openAll(url, vaultOf(keysIn(dataDir)[0], 3))).toBeGreaterThan(5);
  expect((await (await server.root.key()).get("/v1/me")).status).toBe(200);
  expect(await server.stop()).toMatchObject({ code: 0, stderr: expect.not.stringContaining('"error"') });
}, 120_000);

test.each(["the data folder", "PANELGATE_MASTER_KEY"])(
  "with the key in %s, a rotation that is killed half-way leaves everything readable, and can be finished",
  async (place) => {
    const [first, second] = [newKey(), newKey()];
    const given = (keys) => (place === "the data folder" ? {} : { PANELGATE_MASTER_KEY: keys });
    const { dataDir, url, server, start, rotate } = await install(given(first));
    const keys = [await server.root.key(), await server.root.key()].toSorted((a, b) =>
      a.id < b.id ? -1 : 1,
    );
    if (place !== "the data folder") expect((await rotate().ended).stderr).toMatch(/has no new key/);

    const holder = await connect(url);
    await holder.query("begin");
    await holder.query("select from api_keys where id = $1 for update", [keys[1].id]);
    const rotation = rotate(given(`${second},${first}`));
    const versions = "select distinct get_byte(secret_sealed, 1) from api_keys";
    await expect.poll(() => query(url, versions), PATIENTLY).toHaveLength(2);
    rotation.child.kill("SIGKILL");
    await rotation.ended;
    await holder.query("rollback");
    expect((await keys[0].get("/v1/me")).status).toBe(200);
    await server.stop();

    const oldKey = place === "the data folder" ? keysIn(dataDir)[1] : first;
    await expect(start({ PANELGATE_MASTER_KEY: oldKey })).rejects.toThrow("needs both");
    async function expectAllToWork(env) {
      const running = await start(env);
      for (const { apiKey, apiSecret } of keys)
        expect((await apiFor(running, { apiKey, apiSecret }).get("/v1/me")).status).toBe(200);
      await running.stop();
    }
    await expectAllToWork(given(`${first} ${second}`));

    expect((await rotate(given(`${second},${first}`)).ended).stdout).toContain("Master key 2 is in use");
    expect(await openAll(url, vaultOf(place === "the data folder" ? keysIn(dataDir)[0] : second, 2))).toBe(3);
    await expect(start({ PANELGATE_MASTER_KEY: oldKey })).rejects.toThrow("rotated out");
    await expectAllToWork(given(second));
  },
  120_000,
);

test("a server that sleeps through a rotation catches up, and a value that does not open stops it", async () => {
  const { dataDir, url, server, rotate } = await install();
  const [unused, id] = [await server.root.key(), randomUUID()];
  await addNote(await connect(url), vaultOf(newKey(), 1), id);
  expect((await rotate().ended).stderr).toContain(`notes.text_sealed of the row ${id} does not open`);
  expect(keysIn(dataDir)).toHaveLength(2);
  await query(url, "delete from notes");
  expect((await rotate().ended).code).toBe(0);

  // Not in the middle of a transaction, whose locks it would keep.
  const busy = "select from pg_stat_activity where datname = current_database() and xact_start is not null";
  await expect
    .poll(async () => {
      server.child.kill("SIGSTOP");
      return (await query(url, busy)).length === 1 || !server.child.kill("SIGCONT");
    }, PATIENTLY)
    .toBe(true);
  expect((await rotate().ended).stdout).toMatch(
    new RegExp(`No answer from .*pid ${server.child.pid}.*key 3 is in use`, "s"),
  );
  server.child.kill("SIGCONT");
  await expect.poll(async () => (await unused.get("/v1/me")).status, PATIENTLY).toBe(200);
}, 120_000);

test("workers that replace others get the new key, although their primary started with the old one", async () => {
  const [oldKey, redis, port] = [newKey(), await startRedis(), await reservePort()];
  const { url, server, rotate } = await install({
    PANELGATE_MASTER_KEY: oldKey,
    PANELGATE_WORKERS: "2",
    PANELGATE_REDIS_URL: redis.url,
    PANELGATE_METRICS_PORT: `${port}`,
  });
  const starts = await Promise.all([port, port + 1].map(scrape));
  expect(starts).toMatchObject([{ panelgate_database_up: 1 }, { panelgate_database_up: 1 }]);
  expect(await rotate({ PANELGATE_MASTER_KEY: `${newKey()},${oldKey}` }).ended).toMatchObject({ code: 0 });

  const holders = await query(
    url,
    "select substring(name from 'pid (\\d+)')::int as pid, seals from master_key_holders",
  );
  expect(holders).toMatchObject([{ seals: 2 }, { seals: 2 }]);
  for (const { pid } of holders) process.kill(pid, "SIGKILL");
  await expect.poll(() => query(url, "select from master_key_holders"), PATIENTLY).toHaveLength(4);
  await expect.poll(async () => (await server.root.get("/v1/me")).status, PATIENTLY).toBe(200);
  expect((await server.stop()).code).toBe(0);
}, 120_000);

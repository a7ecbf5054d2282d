// Users are not dumped: the first pass makes them, with the hashes and roles that PostgreSQL has.
import { existsSync } from "node:fs";
import { ApiError } from "../../contract/api-error.js";
import { MIB } from "../../contract/limits.js";
import type { Db } from "../../core/db/database.js";
import type { Dumped, Lost, Share } from "../back-end/share.js";
import type { Host } from "../machine/layout.js";
import type { Bytes } from "../wire/frames.js";
import { type Admin, asAdmin } from "./admin.js";
import { dump, load } from "./dumps.js";
import {
  assertFree,
  claim,
  dropClaim,
  filesOf,
  findClaim,
  openLedger,
  presentDatabases,
  readClaims,
} from "./ledger.js";
import { release } from "./restore.js";

/** Not the database's own, which the agent may be using for a site's backup. */
const WORKER = "panelgate-installation";
/** Holds each database that is loaded, until all is back. What it still holds later, a cut-short restore has left. */
const RESTORE_ID = "installation";

const withLedger = <Result>(host: Host, work: (admin: Admin) => Promise<Result>): Promise<Result> =>
  asAdmin(host, (admin) => openLedger(admin).then(() => work(admin)));

const endRestore = (host: Host, keep: "new" | "old"): Promise<void> =>
  withLedger(host, async (admin) => {
    for (const entry of await readClaims(admin))
      if (entry.restore_id === RESTORE_ID) await release(admin, host, entry, keep);
  });

const list = (host: Host): Promise<Dumped[]> =>
  withLedger(host, async (admin) => {
    const present = await presentDatabases(admin);
    const claims = (await readClaims(admin)).filter(
      ({ name, restore_id }) => restore_id || present.has(name),
    );
    return claims.map(({ id, name }) => ({ id, name }));
  });

async function* read(host: Host, database: Dumped): Bytes {
  const look = () => asAdmin(host, (admin) => findClaim(admin, database.id));
  const before = await look();
  if (before && !before.restore_id) {
    yield* dump(host, database, "all", WORKER);
    if ((await look())?.stamp === before.stamp) return;
  }
  throw new ApiError("CONFLICT", `The database ${database.name} was being restored or deleted`);
}

const loadWhole = (host: Host, database: Dumped, sql: Bytes): Promise<void> =>
  withLedger(host, async (admin) => {
    const [{ usual } = { usual: 0 }] = await admin<{ usual: number }>(
      "select @@global.max_allowed_packet as usual",
    );
    // A row's SQL can be twice its size, and the old machine may have allowed larger rows than this one.
    await admin("set global max_allowed_packet = ?", [1024 * MIB]);
    try {
      await claim(admin, database, RESTORE_ID);
      await load(host, database, sql).catch(async (error) => {
        await dropClaim(admin, host, database);
        throw error;
      });
    } finally {
      await admin("set global max_allowed_packet = ?", [usual]);
    }
  });

async function findLost(host: Host, db: Db, dumped: readonly Dumped[] | undefined): Promise<Lost[]> {
  const rows = await db
    .selectFrom("databases")
    .select(["id", "database_name", "provisioning"])
    .where("environment", "=", "live")
    .orderBy("database_name")
    .execute();
  const hadTables = rows.filter(({ id, provisioning }) =>
    dumped
      ? provisioning === "active" || dumped.some((each) => each.id === id)
      : provisioning !== "recorded" || existsSync(filesOf(host)),
  );
  if (hadTables.length === 0) return [];
  // A MariaDB that was not restored may have outlived the rest, or may not be there at all.
  const held = dumped
    ? await list(host)
    : await endRestore(host, "old")
        .then(() => list(host))
        .catch(() => []);
  return hadTables
    .filter(({ id }) => !held.some((each) => each.id === id))
    .map(({ id, database_name }) => ({
      table: "databases",
      id,
      loss: "tables",
      what: `the tables of the database ${database_name}`,
    }));
}

export const share: Share = {
  store: {
    exists: (host) => existsSync(filesOf(host)),
    dumps: { list, read, load: loadWhole, commit: (host) => endRestore(host, "new") },
    async prepare(host, dumped) {
      await endRestore(host, "old");
      await asAdmin(host, async (admin) => {
        for (const database of dumped) await assertFree(admin, database);
      });
    },
    findLost,
  },
};

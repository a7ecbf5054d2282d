import { existsSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import type { Privileged } from "../back-end/back-end.js";
import type { Host } from "../machine/layout.js";
import { createTurns } from "../machine/turns.js";
import { handle } from "../wire/calls.js";
import type { Bytes } from "../wire/frames.js";
import { type Admin, asAdmin } from "./admin.js";
import { DUMP_DATABASE, END_RESTORE, IMPORT_DUMP, LIST_CLAIMS, SYNC_DATABASES } from "./contract.js";
import { dump } from "./dumps.js";
import { filesOf, findClaim, LOGINS, openLedger, readClaims } from "./ledger.js";
import { lockOut } from "./logins.js";
import { hold, release, replaceContents, undo } from "./restore.js";
import { sync } from "./sync.js";

export function databaseServer({ host }: { host: Host }): Privileged {
  const inTurn = createTurns();
  /** A MariaDB that was never ours is left alone. */
  const isOurs = (): boolean => host.settings.backEnds.includes("mariadb") || existsSync(filesOf(host));

  /** For short work. Dumps and imports go on beside it. */
  const withLedger = <Result>(work: (admin: Admin) => Promise<Result>): Promise<Result> =>
    inTurn("ledger", () =>
      asAdmin(host, async (admin) => {
        await mkdir(filesOf(host), { recursive: true });
        await openLedger(admin);
        return work(admin);
      }),
    );

  async function* dumpOf({ id }: { id: string }): Bytes {
    const entry = isOurs() && (await withLedger((admin) => findClaim(admin, id)));
    if (entry) yield* dump(host, entry, "all");
  }

  async function withdraw(): Promise<void> {
    if (!isOurs()) return;
    await withLedger(async (admin) => {
      for (const { name } of await admin<{ name: string }>(`select name from ${LOGINS}`))
        await lockOut(admin, name);
    });
  }

  return {
    readers: [
      handle(LIST_CLAIMS, () => (isOurs() ? withLedger(readClaims) : [])),
      handle(DUMP_DATABASE, dumpOf),
    ],
    handlers: [
      handle(SYNC_DATABASES, (wanted) => withLedger((admin) => sync(admin, host, wanted))),
      handle(IMPORT_DUMP, ({ restore_id, database }, sql) =>
        inTurn(restore_id, async () => {
          await withLedger((admin) => hold(admin, database, restore_id));
          await asAdmin(host, (admin) => replaceContents(admin, host, database, sql));
        }),
      ),
      handle(END_RESTORE, ({ restore_id, keep }) =>
        inTurn(restore_id, async () => {
          for (const entry of await withLedger(readClaims)) {
            if (entry.restore_id !== restore_id) continue;
            if (keep === "old") await asAdmin(host, (admin) => undo(admin, host, entry));
            await withLedger((admin) => release(admin, host, entry, keep));
          }
        }),
      ),
    ],
    withdraw,
  };
}

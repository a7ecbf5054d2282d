import { existsSync } from "node:fs";
import { basename, join } from "node:path";
import { sql } from "kysely";
import type { Db } from "../../core/db/database.js";
import { OperatorError } from "../../support/errors.js";
import type { Lost, Moving, Share } from "../back-end/share.js";
import type { Host } from "../machine/layout.js";
import { runningDaemon } from "../machine/processes.js";
import { mailPlaces } from "./places.js";

/** A message keeps its name from one queue to the next. Postfix's start fits restored ones to their new inodes. */
const QUEUES: Moving = {
  within: "folder",
  identify(path) {
    if (!/^(maildrop|incoming|active|deferred|hold)(\/|$)/.test(path)) return undefined;
    return basename(path);
  },
};

/** An index that was copied beside its writer may contradict the messages. Dovecot builds it again. */
const TRANSIENT = /\/tmp\/|\/dovecot(\.list)?\.index[^/]*$|\/dovecot[^/]*\.lock$/;

/** A message goes from new to cur, and has its flags after a colon. UIDs are in each folder's dovecot-uidlist. */
const MAILDIR: Moving = {
  within: "subfolder",
  identify: (path) =>
    TRANSIENT.test(path) ? undefined : path.replace(/\/(?:new|cur)\/([^/:]+)[^/]*$/, "/cur/$1"),
};

/** As its package starts it, Postfix knows none of our domains, and would return the restored queue to its senders. */
async function refuseRunningPostfix(host: Host): Promise<void> {
  if (await runningDaemon(join(mailPlaces(host).queue, "pid/master.pid"), "master"))
    throw new OperatorError("Postfix is running, and the backup has its queue: systemctl stop postfix.");
}

async function findLost(host: Host, db: Db): Promise<Lost[]> {
  // A mailbox that was ever served has a usage row.
  const { rows } = await sql<{ id: string; email: string }>`
    select id, email from email_accounts
    where environment = 'live' and (provisioning <> 'recorded' or email in (select email from email_usage))
    order by email`.execute(db);
  return rows
    .filter(({ id }) => !existsSync(join(mailPlaces(host).store, id)))
    .map(({ id, email }) => ({
      table: "email_accounts",
      id,
      loss: "messages",
      what: `the messages of ${email}`,
    }));
}

export const share: Share = {
  store: {
    exists: (host) => existsSync(mailPlaces(host).store),
    // The queue first, so that a message which is delivered meanwhile is in one of the two.
    folders: (host) => [
      { name: "mail-queue", path: mailPlaces(host).queue, moving: QUEUES },
      { name: "mail", path: mailPlaces(host).store, moving: MAILDIR },
    ],
    prepare: refuseRunningPostfix,
    // In a store that was restored, a mailbox with no folder never had mail.
    findLost: async (host, db, dumped) => (dumped ? [] : findLost(host, db)),
  },
};

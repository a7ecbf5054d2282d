import { lstat } from "node:fs/promises";
import { join } from "node:path";
import { ignoring } from "../../homes/disk/folder.js";
import { messageOf } from "../../support/errors.js";
import type { Privileged } from "../back-end/back-end.js";
import { asAccount } from "../confinement/entrance.js";
import type { Host } from "../machine/layout.js";
import type { SystemUser } from "../machine/passwd.js";
import { listProcesses, readProc } from "../machine/processes.js";
import { run } from "../machine/run.js";
import type { SystemUsers } from "../machine/system-users.js";
import { type Failures, handle } from "../wire/calls.js";
import { type Login, type Owner, PREPARE_LOGINS } from "./contract.js";
import { writeQuotaTables } from "./quota-tables.js";

/** Root only looks, to say what ProFTPD will refuse. The account's own user makes what is missing. */
async function prepareFolder(
  host: Host,
  user: SystemUser,
  { account, folder, restoring }: Login,
): Promise<void> {
  for (let depth = 0; depth <= folder.length; depth++) {
    const names = folder.slice(0, depth);
    const shown = join("/home", account.username, ...names);
    const stats = await lstat(join(user.home, ...names)).catch(ignoring("ENOENT"));
    if (!stats) {
      if (restoring) return;
      const [shell, ...entering] = asAccount(host, user.uid);
      await run(shell, [...entering, "mkdir", "-p", "--", join(user.home, ...folder)]).catch(() => {
        throw new Error(`${shown} cannot be made`);
      });
      return;
    }
    if (!stats.isDirectory())
      throw new Error(`${shown} is ${stats.isSymbolicLink() ? "a link" : "not a folder"}`);
    if ((stats.mode & 0o110) !== 0o110) throw new Error(`${shown} needs permissions of 710 or more`);
  }
}

/** A session runs as the account's user, and has its login's name in its title. */
async function endSessions(users: SystemUsers, spared: readonly Login[]): Promise<void> {
  const accounts = new Map([...users.all()].map(([id, { uid }]) => [uid, id]));
  const allowed = new Set(spared.map(({ account, name }) => `${account.id} ${name}`));
  for (const { pid, uid, name } of await listProcesses()) {
    if (name !== "proftpd" || !accounts.has(uid)) continue;
    const loginName = /^proftpd: (\S+) - /.exec(await readProc(pid, "cmdline"))?.[1];
    if (!loginName || allowed.has(`${accounts.get(uid)} ${loginName}`)) continue;
    try {
      process.kill(pid, "SIGTERM");
    } catch (error) {
      ignoring("ESRCH")(error);
    }
  }
}

export function ftpFolders({ host, users }: { host: Host; users: SystemUsers }): Privileged {
  return {
    handlers: [
      handle(PREPARE_LOGINS, async (logins) => {
        const owners = new Map<string, Owner>();
        const failures: Failures = {};
        await writeQuotaTables(host, logins);
        for (const login of logins) {
          try {
            const user = await users.ensure(login.account);
            const { uid, gid, home } = user;
            owners.set(login.account.id, { user_id: login.account.id, uid, gid, home });
            if (!login.suspended) await prepareFolder(host, user, login);
          } catch (error) {
            failures[login.id] = messageOf(error);
          }
        }
        await endSessions(
          users,
          logins.filter(({ suspended }) => !suspended),
        );
        return { owners: [...owners.values()], failures };
      }),
    ],
    withdraw: () => endSessions(users, []),
  };
}

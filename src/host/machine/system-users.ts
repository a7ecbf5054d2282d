import { statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { readTextFileIfAny, writePrivateFile } from "../../support/private-file.js";
import type { Account } from "../wire/shapes.js";
import { discardHome, ensureHome } from "./home-folders.js";
import type { Host } from "./layout.js";
import { localUsers, type SystemUser } from "./passwd.js";
import { endProcessesOf } from "./processes.js";
import { run } from "./run.js";
import { createTurns } from "./turns.js";

export interface SystemUsers {
  /** By account id, less those that are being removed. */
  all(): Map<string, SystemUser>;
  /** Makes the account's user and home, unless they are there. */
  ensure(account: Account): Promise<SystemUser>;
  remove(id: string, files: "delete" | "set aside"): Promise<void>;
}

/** useradd's exit statuses for a uid and for a name that is in use. */
const TAKEN = [4, 9];
const MAX_ATTEMPTS = 1000;

/** A portable name of 32 characters at most. It ends in the uid, so it is never given twice either. */
export const systemNameOf = (username: string, uid: number): string =>
  `pg-${username.replaceAll(".", "_").slice(0, 18)}-${uid}`;

/** A user is an account's if its home is that account's, which only root can arrange. Names prove nothing. */
export function accountUsers(host: Host): Map<string, SystemUser> {
  const idOf = ({ home }: SystemUser): string => basename(dirname(home));
  const own = localUsers().filter((user) => user.uid >= 1000 && user.home === host.homeOf(idOf(user)));
  return new Map(own.map((user) => [idOf(user), user]));
}

export function createSystemUsers(host: Host, forget: (user: SystemUser) => Promise<unknown>): SystemUsers {
  const inTurn = createTurns();
  const leaving = new Set<string>();
  let known = { stamp: "", users: new Map<string, SystemUser>() };

  /** A pass asks once for each account, so the list is read only when it has changed. */
  function current(): Map<string, SystemUser> {
    const { ino, size, ctimeNs } = statSync("/etc/passwd", { bigint: true });
    const stamp = `${ino} ${size} ${ctimeNs}`;
    if (stamp !== known.stamp) known = { stamp, users: accountUsers(host) };
    return known.users;
  }

  const lastUidFile = join(host.state, "last-uid");

  /** Uids only rise: a new account must not own what an old one left in /tmp. */
  async function add({ id, username }: Account): Promise<SystemUser> {
    const first = Math.max(Number(await readTextFileIfAny(lastUidFile)) + 1 || 0, host.settings.firstUid);
    for (let uid = first; uid < first + MAX_ATTEMPTS; uid++) {
      await writePrivateFile(lastUidFile, String(uid));
      try {
        await run("useradd", [
          ...["--system", "--no-log-init", "--no-create-home", "--user-group", "--groups="],
          ...[`--uid=${uid}`, `--key=SYS_GID_MIN=${uid}`, `--key=SYS_GID_MAX=${uid + MAX_ATTEMPTS}`],
          ...[`--key=GID_MIN=${uid}`, `--key=GID_MAX=${uid + MAX_ATTEMPTS}`],
          ...[`--home-dir=${host.homeOf(id)}`, "--shell=/usr/sbin/nologin"],
          ...[`--comment=Panelgate account ${username}`, systemNameOf(username, uid)],
        ]);
        return accountUsers(host).get(id) as SystemUser;
      } catch (error) {
        if (!TAKEN.includes((error as { exitCode: number }).exitCode)) throw error;
      }
    }
    throw new Error(`No uid is free from ${first}: raise --first-uid`);
  }

  return {
    all: () => new Map([...current()].filter(([id]) => !leaving.has(id))),

    ensure: (account) =>
      inTurn(account.id, async () => {
        const user = current().get(account.id) ?? (await inTurn("passwd", () => add(account)));
        await ensureHome(host, account, user);
        return user;
      }),

    remove: (id, files) =>
      inTurn(id, async () => {
        const user = accountUsers(host).get(id);
        leaving.add(id);
        try {
          if (user) await forget(user).then(() => endProcessesOf(user.uid));
          // The user goes last: while it is there, a removal that was cut short is found and finished.
          await discardHome(host, id, files);
          if (user) await inTurn("passwd", () => run("userdel", ["--force", user.name]));
          if (user) await endProcessesOf(user.uid);
        } finally {
          leaving.delete(id);
        }
      }),
  };
}

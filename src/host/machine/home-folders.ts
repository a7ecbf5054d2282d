import { chmod, chown, lstat, mkdir, readdir, readlink, rename, symlink, unlink } from "node:fs/promises";
import { join } from "node:path";
import { ignoring, statOf } from "../../homes/disk/folder.js";
import type { Account } from "../wire/shapes.js";
import { quotasAt } from "./file-system.js";
import { type Host, WEB_USER } from "./layout.js";
import { localUsers, type SystemUser, userNamed } from "./passwd.js";
import { run, start } from "./run.js";

const PATIENTLY = { timeout: 0 };

/** rm follows no link, even one that is swapped in while it works. */
const remove = (path: string, user?: SystemUser): Promise<unknown> =>
  run("rm", ["-rf", "--one-file-system", "--", path], { ...PATIENTLY, user });

/** Where the server kept the home before there was an agent. */
const formerHome = ({ settings }: Host, id: string): string => join(settings.dataDir, "homes/live", id);

/** As the server's user. Root never works in the data folder, where links could lead it anywhere. */
async function unlockFormerHome(host: Host, id: string): Promise<boolean> {
  if (!(await statOf(formerHome(host, id)))?.isDirectory()) return false;
  const user = userNamed(host.settings.serverUser);
  const unreadable = [formerHome(host, id), "!", "-type", "l", "!", "-readable"];
  await run("find", [...unreadable, "-exec", "chmod", "u+rX", "--", "{}", ";"], { ...PATIENTLY, user });
  return true;
}

async function removeFormerHome(host: Host, id: string): Promise<void> {
  if (!(await unlockFormerHome(host, id))) return;
  const user = userNamed(host.settings.serverUser);
  await run("chmod", ["-R", "u+w", "--", formerHome(host, id)], { ...PATIENTLY, user });
  await remove(formerHome(host, id), user);
}

/** The server's user reads and the account's user writes, so neither gains anything by a link. */
async function copyFormerHome(host: Host, id: string, to: string, user: SystemUser): Promise<void> {
  const asServer = { ...PATIENTLY, user: userNamed(host.settings.serverUser) };
  const pack = start("tar", ["-cf", "-", "--format=posix", "-C", formerHome(host, id), "."], asServer);
  const unpack = start("tar", ["-xpf", "-", "-C", to], { ...PATIENTLY, user });
  pack.stdout.pipe(unpack.stdin);
  await Promise.all([pack.ended, unpack.ended]).finally(() => pack.stdout.destroy());
}

/** Lets /home/<username>, which is how the API shows a home, work in cron jobs and PHP. */
async function linkHome(host: Host, { id, username }: Account): Promise<void> {
  const link = host.path("/home", username);
  if (localUsers().some(({ name, home }) => name === username || home === link)) return;
  await mkdir(host.path("/home"), { recursive: true });
  await symlink(host.homeOf(id), link).catch(ignoring("EEXIST"));
}

/**
 * A home is inside a gate, a folder that only nginx and the account's group may enter. The account does
 * not own the gate, so no permission that it sets opens its files to another tenant.
 */
export async function ensureHome(host: Host, account: Account, user: SystemUser): Promise<void> {
  const { id } = account;
  const gate = join(host.homes, id);
  const found = await statOf(gate);
  if (found && found.gid !== user.gid) {
    // The user was removed behind our back, and has been made again.
    const { uid } = await lstat(host.homeOf(id));
    await run("chown", ["-hRP", `--from=${uid}`, `${user.uid}:${user.gid}`, host.homeOf(id)], PATIENTLY);
    await chown(gate, found.uid, user.gid);
  } else if (!found) {
    const [draft, home] = [`${gate}.new`, `${gate}.new/home`];
    await remove(draft);
    if ((await quotasAt(host.homes)).kind === "btrfs") await run("btrfs", ["subvolume", "create", draft]);
    await mkdir(home, { recursive: true });
    await chmod(draft, 0o550);
    await chown(draft, 0, user.gid);
    await chown(home, user.uid, user.gid);
    const hasFormer = await unlockFormerHome(host, id);
    if (hasFormer) await copyFormerHome(host, id, home, user);
    await chmod(home, 0o755);
    await chown(draft, userNamed(WEB_USER).uid, user.gid);
    if (hasFormer) await run("sync", ["--file-system", draft], PATIENTLY);
    await rename(draft, gate);
    if (hasFormer) await removeFormerHome(host, id);
  }
  if (!(await statOf(host.path("/home", account.username)))) await linkHome(host, account);
}

/** Only once the user's processes have ended. Files that are set aside are left for root alone. */
export async function discardHome(host: Host, id: string, files: "delete" | "set aside"): Promise<void> {
  for (const name of (await readdir(host.path("/home")).catch(ignoring("ENOENT"))) ?? []) {
    const link = host.path("/home", name);
    if ((await readlink(link).catch(() => "")) === host.homeOf(id)) await unlink(link);
  }
  const [gate, aside] = [join(host.homes, id), join(host.homes, "set-aside", id)];
  await remove(`${gate}.new`);
  if (files === "set aside" && (await readdir(host.homeOf(id)).catch(ignoring("ENOENT")))?.length) {
    await mkdir(aside, { recursive: true, mode: 0o700 });
    return rename(gate, join(aside, new Date().toISOString()));
  }
  await remove(gate);
  if (files === "delete") await Promise.all([remove(aside), removeFormerHome(host, id)]);
}

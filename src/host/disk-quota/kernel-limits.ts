import { dirname } from "node:path";
import { MIB } from "../../contract/limits.js";
import { statOf } from "../../homes/disk/folder.js";
import { type Quotas, quotasAt } from "../machine/file-system.js";
import type { Host } from "../machine/layout.js";
import { run } from "../machine/run.js";
import { accountUsers } from "../machine/system-users.js";
import { type HomeLimit, type Lacks, lackingAll } from "./contract.js";

/** 0 is no limit. */
export interface KernelLimit {
  readonly mebibytes: number;
  readonly inodes: number;
}

/**
 * The kernel counts whole blocks and folders, so it is given a margin. That also lets an account get over its
 * plan's limit, which is what raises the event and stops its mail.
 */
export const withMargin = ({ bytes, inodes }: Partial<HomeLimit> = {}): KernelLimit => ({
  mebibytes: bytes === undefined ? 0 : Math.ceil((bytes * 11) / 10 / MIB) + 2,
  inodes: inodes === undefined ? 0 : Math.ceil((inodes * 11) / 10) + 100,
});

/** The inode of every subvolume's top folder. */
const SUBVOLUME_INODE = 256;

const gateOf = (host: Host, id: string): string => dirname(host.homeOf(id));
const isSubvolume = async (path: string): Promise<boolean> => (await statOf(path))?.ino === SUBVOLUME_INODE;

export async function setKernelLimit(
  host: Host,
  quotas: Quotas,
  { id, uid }: { id: string; uid: number },
  { mebibytes, inodes }: KernelLimit,
): Promise<void> {
  if (quotas.kind === "users")
    await run("setquota", ["--user", `${uid}`, "0", `${mebibytes * 1024}`, "0", `${inodes}`, quotas.mount]);
  if (quotas.kind !== "btrfs" || !(await isSubvolume(gateOf(host, id)))) return;
  const subvolume = (await run("btrfs", ["inspect-internal", "rootid", gateOf(host, id)])).trim();
  // From outside it: a subvolume that is full refuses a change to its own limit.
  await run("btrfs", ["qgroup", "limit", mebibytes ? `${mebibytes}M` : "none", `0/${subvolume}`, host.homes]);
}

export async function findLacks(host: Host): Promise<Lacks> {
  const quotas = await quotasAt(host.homes);
  if (quotas.kind === "none") return lackingAll(quotas.cause);
  if (quotas.kind === "users") return {};
  let plain = 0;
  for (const id of accountUsers(host).keys()) if (!(await isSubvolume(gateOf(host, id)))) plain++;
  return {
    disk_quota_mb:
      plain > 0 ? `btrfs limits only subvolumes, and ${plain} of the homes are plain folders` : undefined,
    inode_quota: "btrfs does not count files",
  };
}

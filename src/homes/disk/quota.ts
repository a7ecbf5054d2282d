import { statfs } from "node:fs/promises";
import { ApiError } from "../../contract/api-error.js";
import { RESERVED } from "./confine.js";
import type { Folder } from "./folder.js";
import { bytesOf, type Usage, walk } from "./tree.js";

/** What a home may hold. Null is no limit. */
export interface Quota {
  readonly bytes: number | null;
  readonly inodes: number | null;
  /** Under a reseller's quota: which of the two are what that leaves for this home. */
  readonly shared?: readonly (keyof Usage)[];
  /** The bytes of the account's own plan that its mail and databases have taken. */
  readonly besides?: number;
  /** What the home is known to hold at least. Its own user cannot measure a folder that it has closed. */
  readonly known?: Usage;
}

/** The area that says where each item in the trash came from. */
export const TRASH_NOTES = "trash-notes";

/** Left free on the disk, which the database may share. */
const SPARE_BYTES = 64 * 1024 * 1024;

/** The trash and unfinished uploads count. The server's own folders and notes do not. */
export async function measureHome(top: Folder): Promise<Usage> {
  const usage = { bytes: 0, inodes: 0 };
  for await (const { names, stats } of walk(top.at("."), { lenient: true })) {
    if (names[0] === RESERVED && (names.length < 3 || names[1] === TRASH_NOTES)) continue;
    usage.bytes += bytesOf(stats);
    usage.inodes++;
  }
  return usage;
}

/** Takes room before it is used, or refuses. Growth of zero or less always passes. */
export type Charge = (growth: Partial<Usage>) => void;

/** Measures the home if it has a limit. Exact while the home's lock is held. */
export async function openBudget(top: Folder, quota: Quota): Promise<Charge> {
  const isLimited = quota.bytes !== null || quota.inodes !== null;
  const seen = isLimited ? await measureHome(top) : { bytes: 0, inodes: 0 };
  const { known = seen } = quota;
  const used = { bytes: Math.max(seen.bytes, known.bytes), inodes: Math.max(seen.inodes, known.inodes) };
  const { bavail, bsize } = await statfs(top.at("."));
  const added = { bytes: 0, inodes: 0 };

  function take(kind: keyof Usage, amount: number, limit: string, unit: string): void {
    added[kind] += amount;
    const most = quota[kind];
    if (amount <= 0 || added[kind] <= 0 || most === null || used[kind] + added[kind] <= most) return;
    const besides =
      kind === "bytes" && quota.besides ? `, after ${quota.besides} bytes of mail and databases,` : "";
    const rule = quota.shared?.includes(kind)
      ? `The ${limit} of the reseller's plan leaves this account`
      : `The plan's ${limit}${besides} allows`;
    const details = `${rule} ${most} ${unit}; ${used[kind]} are in use, the trash included, and this needs ${added[kind]} or more`;
    throw new ApiError("PLAN_LIMIT_REACHED", details, { title: "Disk quota exceeded" });
  }

  return ({ bytes = 0, inodes = 0 }) => {
    take("bytes", bytes, "disk_quota_mb", "bytes");
    take("inodes", inodes, "inode_quota", "files and folders");
    if (bytes > 0 && added.bytes > bavail * bsize - SPARE_BYTES)
      throw new ApiError("UNAVAILABLE", "The server's disk has no room for this");
  };
}

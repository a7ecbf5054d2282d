import { sql } from "kysely";
import { MIB } from "../../contract/limits.js";
import type { Db } from "../../core/db/database.js";
import { type Standing, standings } from "../../resources/files/disk-use.js";
import { UNLIMITED } from "../../resources/plans/limits.js";
import type { Finding } from "../back-end/back-end.js";
import type { Host } from "../machine/layout.js";
import { DISK_LIMITS } from "./contract.js";
import { findLacks } from "./kernel-limits.js";
import { measureHomeAsRoot } from "./measure.js";

/** A line for each disk limit that an account passes. The server may not have measured the homes yet, so this does. */
export async function listDiskExcesses(host: Host, db: Db): Promise<string[]> {
  const { rows } = await sql<Standing>`
    select * from ${standings("live")} where quota_mode <> 'monitor' order by username
  `.execute(db);
  const holders = new Map(
    rows.filter((row) => row.user_id === row.holder_id).map((row) => [row.holder_id, { ...row }]),
  );
  for (const { user_id, holder_id, file_bytes, inodes } of rows) {
    const [holder, now] = [holders.get(holder_id), await measureHomeAsRoot(host, user_id)];
    if (!holder || !now) continue;
    holder.used_bytes += now.bytes - file_bytes;
    holder.inodes_used += now.inodes - inodes;
  }
  return [...holders.values()].flatMap(({ username, used_bytes, quota_mb, inodes_used, inode_quota }) =>
    [
      { name: "disk_quota_mb", used: Math.ceil(used_bytes / MIB), limit: quota_mb },
      { name: "inode_quota", used: inodes_used, limit: inode_quota },
    ]
      .filter(({ used, limit }) => limit !== UNLIMITED && used > limit)
      .map(({ name, used, limit }) => `${username} uses ${used}, and its ${name} is ${limit}`),
  );
}

/** Only warnings: mail and uploads are refused on any file system. */
export async function examineQuotas(host: Host): Promise<Finding[]> {
  const lacks = await findLacks(host);
  return DISK_LIMITS.map((name) => ({
    check: `the file system holds PHP and cron jobs to ${name}`,
    problem: lacks[name],
    mend: `give ${host.homes} quotas, as the manual's page "Disk use" shows`,
    isWarning: true,
  }));
}

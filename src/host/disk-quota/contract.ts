import type { Usage } from "../../homes/disk/tree.js";
import type { Failures } from "../wire/calls.js";
import { defineCall } from "../wire/calls.js";
import { boolean, integer, listOf, optional, record, uuid, type ValueOf } from "../wire/shapes.js";

export const DISK_LIMITS = ["disk_quota_mb", "inode_quota"] as const;

const most = optional(integer(0, Number.MAX_SAFE_INTEGER));

/** What a home may hold. */
const homeLimit = record({ id: uuid, bytes: most, inodes: most });
export type HomeLimit = ValueOf<typeof homeLimit>;

/** Has the file system hold these homes to their limits and all others to none, once setup has switched that on. */
export const SYNC_QUOTAS = defineCall<{ isEnforcing: boolean; failures: Failures }>()(
  "disk.sync",
  listOf(homeLimit),
);

/** Takes a home's limit away for an hour at most, or puts it back. */
export const LIFT_QUOTA = defineCall()("disk.lift", record({ id: uuid, isLifted: boolean }));

/** Why the file system does not enforce a limit. */
export type Lacks = Partial<Record<(typeof DISK_LIMITS)[number], string | undefined>>;
export const lackingAll = (cause: string): Lacks => ({ disk_quota_mb: cause, inode_quota: cause });
export const DESCRIBE_QUOTAS = defineCall<Lacks>()("disk.lacks", record({}));

/** Replies with nothing for a home that the agent has not made. */
export const MEASURE_HOME = defineCall<Usage | undefined>()("disk.home", record({ id: uuid }));
export const MEASURE_DATABASES = defineCall<{ id: string; bytes: number }[]>()("disk.databases", record({}));

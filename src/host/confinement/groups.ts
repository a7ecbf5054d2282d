import type { Limits } from "./contract.js";
import type { Controller } from "./hierarchies.js";

/**
 * What an account runs itself is among its `programs`. The agent's worker for its `files` shares every limit
 * but that on processes, so that an account which has used those up can still be mended and backed up.
 */
export type Kind = "programs" | "files";

/** A control group for each account, by its uid. */
export interface Groups {
  /** Lines of shell that move the process `$pid` into the group of `$uid` for `$kind`. */
  readonly joining: string;
  /** What /proc/<pid>/cgroup has for a process in the account's group. */
  markOf(uid: number): string;
  /** The folder of the group that has the account's limit for a controller. It may not exist. */
  folderOf(uid: number, controller: Controller): string;
  /** Makes the group, unless it is there. */
  limit(uid: number, limits: Limits): Promise<void>;
  remove(uid: number): Promise<void>;
}

export const MEBIBYTE = 2 ** 20;

import { text } from "node:stream/consumers";
import { run, start } from "./run.js";

/** btrfs limits subvolumes. ext4, XFS and the rest limit users, at their mount point. */
export type Quotas =
  | { readonly kind: "btrfs" }
  | { readonly kind: "users"; readonly mount: string }
  | { readonly kind: "none"; readonly cause: string };

async function enforcedAt(folder: string): Promise<Quotas> {
  const found = await run("findmnt", ["--json", "--output=TARGET,FSTYPE", "--target", folder]);
  const { target, fstype } = JSON.parse(found).filesystems.at(-1);
  if (fstype === "btrfs") {
    await run("btrfs", ["qgroup", "show", "-f", folder]);
    return { kind: "btrfs" };
  }
  const { stdin, stdout, ended } = start("quotaon", ["--print-state", "--verbose", "--user", target]);
  stdin.end();
  // Its exit status is the number of quotas that are on.
  const [state] = await Promise.all([
    text(stdout),
    ended.catch((error) => error.exitCode ?? Promise.reject(error)),
  ]);
  if (/ is on( \(enforced\))?$/m.test(state)) return { kind: "users", mount: target };
  return { kind: "none", cause: `${target} (${fstype}) does not enforce user quotas` };
}

/** The quotas that the operator has switched on for a folder's file system. */
export const quotasAt = (folder: string): Promise<Quotas> =>
  enforcedAt(folder).catch((error) => ({ kind: "none", cause: error.message }));

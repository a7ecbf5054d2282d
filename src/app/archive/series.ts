import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import type { Remote } from "../../core/rclone.js";

const REMOTE_FOLDER = "installation";
const INCOMPLETE = ".incomplete.tar.gz";

/** One installation's backups in a folder. A new installation in its place must not prune them. */
export interface Series {
  nameAt(time: Date, isWhole: boolean): string;
  has(name: string): boolean;
}

export function seriesOf(rootId: string): Series {
  const prefix = `panelgate-${rootId.slice(0, 8)}-`;
  return {
    nameAt: (time, isWhole) =>
      prefix + time.toISOString().replace(/[-:]|\.\d+/g, "") + (isWhole ? ".tar.gz" : INCOMPLETE),
    has: (name) => new RegExp(`^${prefix}\\d{8}T\\d{6}Z(\\.incomplete)?\\.tar\\.gz$`).test(name),
  };
}

/** An incomplete backup replaces only its like. `latest` stays, even if the clock has been set back. */
export function outdated(names: readonly string[], latest: string, keep: number): string[] {
  const others = names.filter((name) => name !== latest).sort();
  const incomplete = others.filter((name) => name.endsWith(INCOMPLETE));
  if (latest.endsWith(INCOMPLETE)) return incomplete;
  const whole = others.filter((name) => !name.endsWith(INCOMPLETE));
  return [...incomplete, ...whole.reverse().slice(keep - 1)];
}

/** Those of runs that were killed. Call it only under the lock. */
export async function removeDrafts(folder: string, series: Series): Promise<void> {
  for (const name of await readdir(folder)) {
    const stem = /^(.+)\.[0-9a-f]{8}\.partial$/.exec(name)?.[1];
    if (stem && series.has(stem)) await rm(join(folder, name));
  }
}

/** Nothing is removed, here or there, unless the new backup has reached the remote. */
export async function sendAndPrune(
  { folder, name, keep, signal }: { folder: string; name: string; keep: number; signal: AbortSignal },
  series: Series,
  remote: Remote | undefined,
): Promise<void> {
  if (remote) {
    const copy = `${REMOTE_FOLDER}/${name}`;
    await remote.send(join(folder, name), copy, signal).catch(async (error) => {
      // Each run has another name, so no later one would replace what this one left.
      await remote.remove(copy, signal).catch(() => {});
      throw error;
    });
    const copies = (await remote.list(REMOTE_FOLDER)).map((each) => each.name);
    for (const old of outdated(copies.filter(series.has), name, keep))
      await remote.remove(`${REMOTE_FOLDER}/${old}`);
  }
  for (const old of outdated((await readdir(folder)).filter(series.has), name, keep))
    await rm(join(folder, old));
}

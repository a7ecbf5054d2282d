import { existsSync } from "node:fs";
import type { Entry } from "../../homes/tar/entry.js";
import type { Host } from "../../host/machine/layout.js";
import { OperatorError } from "../../support/errors.js";
import { dumpPath, inParts } from "./format.js";
import type { Reading } from "./read-files.js";
import { readStored } from "./read-moving.js";
import { blamingStore, type Gap, type Held, isRefusal, loadStores } from "./shares.js";

/** What this machine's back ends store. It fails if any of it is out of reach, before a byte is written. */
export async function findHeld(host: Host, without: readonly string[]): Promise<Held[]> {
  const held: Held[] = [];
  for (const { backEnd, store } of await loadStores(without)) {
    if (!store.exists(host) && !host.settings.backEnds.includes(backEnd)) continue;
    const absent = store.folders?.(host).find(({ path }) => !existsSync(path));
    if (absent)
      throw new OperatorError(
        `${absent.path}, of the back end ${backEnd}, is missing. Mend that, or pass --without ${backEnd}.`,
      );
    const dumped = await store.dumps?.list(host).catch(blamingStore(backEnd, "backed up"));
    held.push({ backEnd, store, dumped: dumped ?? [] });
  }
  return held;
}

export async function* readStore(
  host: Host,
  { backEnd, store: { dumps, folders }, dumped }: Held,
  reading: Reading,
  gaps: Gap[],
): AsyncGenerator<Entry> {
  for (const folder of folders?.(host) ?? []) yield* readStored(folder, reading);
  if (!dumps) return;
  const blame = blamingStore(backEnd, "backed up");
  for (const each of dumped) {
    try {
      yield* inParts(dumpPath(backEnd, each), dumps.read(host, each));
    } catch (error) {
      if (!isRefusal(error)) return blame(error);
      // This also finds a daemon that died in the middle of the dump.
      const remaining = await dumps.list(host).catch(blame);
      gaps.push({ id: each.id, cause: remaining.some(({ id }) => id === each.id) ? error.details : "" });
    }
  }
}

import { existsSync } from "node:fs";
import { PassThrough } from "node:stream";
import type { Entry } from "../../homes/tar/entry.js";
import { damaged } from "../../homes/tar/read-tar.js";
import type { StoredFolder } from "../../host/back-end/share.js";
import type { Host } from "../../host/machine/layout.js";
import { installCommand, missingPackages } from "../../host/setup/packages.js";
import { OperatorError } from "../../support/errors.js";
import { dumpPath, type Manifest } from "./format.js";
import { readStored } from "./read-moving.js";
import { blamingStore, type Gap, type Held, isRefusal, loadStores } from "./shares.js";

/** Empty folders may be there, as packages and setup make them. */
async function hasFiles(folder: StoredFolder): Promise<boolean> {
  if (!existsSync(folder.path)) return false;
  for await (const { type } of readStored(folder, { skips: () => false, isVital: () => false, warn() {} }))
    if (type !== "folder") return true;
  return false;
}

/** The stores that are to be restored. It fails unless this machine can take them all. */
export async function prepareStores(
  host: Host,
  { stores = {} }: Manifest,
  without: readonly string[],
): Promise<Held[]> {
  const held: Held[] = [];
  for (const { backEnd, store, packages } of await loadStores(without)) {
    const dumped = stores[backEnd];
    if (!dumped) continue;
    const missing = await missingPackages(packages);
    if (missing.length > 0)
      throw new OperatorError(
        `The backup has what the back end ${backEnd} stores: ${installCommand(missing)}, or pass --without ${backEnd}.`,
      );
    for (const folder of store.folders?.(host) ?? []) {
      if (await hasFiles(folder))
        throw new OperatorError(
          `${folder.path} has files, and a restore overwrites nothing: move them aside, or pass --without ${backEnd} to keep them.`,
        );
    }
    await store.prepare?.(host, dumped).catch(blamingStore(backEnd, "restored"));
    held.push({ backEnd, store, dumped });
  }
  return held;
}

export interface DumpLoader {
  /** Takes the entries under dumps/, in their order. */
  add(entry: Entry): Promise<void>;
  /** Returns the dumps that their daemon refused. */
  finish(): Promise<Gap[]>;
}

/** It passes over the beginnings of dumps that the backup could not finish. */
export function createDumpLoader(host: Host, held: readonly Held[], unfinished: readonly Gap[]): DumpLoader {
  const targets = new Map(
    held.flatMap(({ backEnd, store, dumped }) =>
      dumped.map((each) => [dumpPath(backEnd, each), { backEnd, dumps: store.dumps, dumped: each }] as const),
    ),
  );
  const refused: Gap[] = [];
  let loading: { path: string; sink: PassThrough; ended: Promise<void> } | undefined;

  async function endDump(): Promise<void> {
    loading?.sink.end();
    await loading?.ended;
  }

  return {
    async add(entry) {
      const path = entry.path.slice(0, entry.path.lastIndexOf("/"));
      const target = targets.get(path);
      if (!target?.dumps) throw damaged("it has an entry that no backup has");
      const { backEnd, dumps, dumped } = target;
      if (unfinished.some(({ id }) => id === dumped.id)) return;
      if (loading?.path !== path) {
        await endDump();
        const sink = new PassThrough().on("error", () => {});
        const ended = dumps
          .load(host, dumped, sink)
          .catch((error) => {
            if (!isRefusal(error)) return blamingStore(backEnd, "restored")(error);
            refused.push({ id: dumped.id, cause: error.details });
          })
          .finally(() => sink.destroy());
        ended.catch(() => {});
        loading = { path, sink, ended };
      }
      const { sink } = loading;
      for await (const chunk of entry.content) {
        if (sink.destroyed || sink.write(chunk)) continue;
        await new Promise<void>((resolve) => {
          const resume = (): void => resolve(void sink.off("drain", resume).off("close", resume));
          sink.on("drain", resume).on("close", resume);
        });
      }
    },
    finish: () => endDump().then(() => refused),
  };
}

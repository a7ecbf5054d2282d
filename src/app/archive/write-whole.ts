import { randomBytes } from "node:crypto";
import { createWriteStream, existsSync, realpathSync, rmSync } from "node:fs";
import { rename } from "node:fs/promises";
import { dirname } from "node:path";
import type { Writable } from "node:stream";
import { inFolder, syncFolder } from "../../homes/disk/folder.js";
import { hostOf } from "../../host/machine/layout.js";
import { OperatorError } from "../../support/errors.js";
import type { Settings } from "../settings.js";
import { hasHostedHomes, rootsOf } from "./roots.js";
import { loadStores } from "./shares.js";

export async function refuseDestination(file: string, settings: Settings): Promise<void> {
  if (existsSync(file)) throw new OperatorError(`${file} exists: choose another name.`);
  const folder = `${realpathSync(dirname(file))}/`;
  const stored = (await loadStores([])).flatMap(({ store }) => store.folders?.(hostOf(settings)) ?? []);
  for (const root of [
    ...rootsOf(settings, hasHostedHomes(settings)).values(),
    ...stored.map(({ path }) => path),
  ]) {
    if (existsSync(root) && folder.startsWith(`${realpathSync(root)}/`))
      throw new OperatorError(`${file} is within ${root}, which is being backed up: choose another place.`);
  }
}

/** The file gets its name once it is on the disk. `write` may return another name for it than `file`. */
export async function writeWhole(
  file: string,
  write: (sink: Writable, draft: string) => Promise<string>,
): Promise<void> {
  const draft = `${file}.${randomBytes(4).toString("hex")}.partial`;
  try {
    await rename(
      draft,
      await write(createWriteStream(draft, { flags: "wx", mode: 0o600, flush: true }), draft),
    );
    await inFolder(realpathSync(dirname(file)), syncFolder);
  } finally {
    rmSync(draft, { force: true });
  }
}

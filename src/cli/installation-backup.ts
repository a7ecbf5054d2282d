import { randomBytes } from "node:crypto";
import { createWriteStream, existsSync, realpathSync, rmSync } from "node:fs";
import { rename, stat } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import type { Writable } from "node:stream";
import { backUp } from "../app/archive/back-up.js";
import { blamingArchive } from "../app/archive/format.js";
import { restore, verifyArchive } from "../app/archive/restore.js";
import { hasHostedHomes, rootsOf } from "../app/archive/roots.js";
import type { Settings } from "../app/settings.js";
import { inFolder, syncFolder } from "../homes/disk/folder.js";
import { OperatorError } from "../support/errors.js";
import { blamingDatabase, operate } from "./operate.js";
import { printable } from "./printable.js";

const warn = (line: string): void => console.error(printable(line));

function refuseDestination(file: string, settings: Settings): void {
  if (existsSync(file)) throw new OperatorError(`${file} exists: choose another name.`);
  const folder = `${realpathSync(dirname(file))}/`;
  for (const root of rootsOf(settings, hasHostedHomes(settings)).values()) {
    if (existsSync(root) && folder.startsWith(`${realpathSync(root)}/`))
      throw new OperatorError(`${file} is within ${root}, which is being backed up: choose another place.`);
  }
}

/** The file gets its name once it is whole and on the disk. */
async function writeWhole(file: string, write: (sink: Writable) => Promise<void>): Promise<void> {
  const draft = `${file}.${randomBytes(4).toString("hex")}.partial`;
  try {
    await write(createWriteStream(draft, { flags: "wx", mode: 0o600, flush: true }));
    await rename(draft, file);
    await inFolder(realpathSync(dirname(file)), syncFolder);
  } finally {
    rmSync(draft, { force: true });
  }
}

export async function backUpInstallation(settings: Settings, destination: string): Promise<void> {
  if (destination === "-") {
    if (process.stdout.isTTY)
      throw new OperatorError("A backup is binary: name a file, or pipe it to a program.");
    // A reader that leaves early is a failure here.
    process.stdout.removeAllListeners("error");
    await operate(settings, (client) => backUp(client, settings, process.stdout, warn));
  } else {
    const file = resolve(destination);
    refuseDestination(file, settings);
    await operate(settings, (client) => writeWhole(file, (sink) => backUp(client, settings, sink, warn)));
    console.log(
      `Wrote ${file} (${(await stat(file)).size} bytes). It holds secrets: keep it as you keep them.`,
    );
  }
  if (settings.masterKey !== undefined) warn("The master key is not in the backup, and a restore needs it.");
  if (settings.tlsCert && !settings.tlsCert.startsWith(`${settings.dataDir}/`))
    warn(`${settings.tlsCert} and its key are outside the data folder, and are not in the backup.`);
}

export async function restoreInstallation(
  settings: Settings,
  file: string,
  checkOnly: boolean,
): Promise<void> {
  if (file === "-" || !(await stat(file)).isFile())
    throw new OperatorError("A restore reads the backup twice, so it needs a file: save it first.");
  const { createdAt } = await (checkOnly ? verifyArchive : restore)(file, settings)
    .catch(blamingArchive(file))
    .catch(blamingDatabase);
  console.log(
    checkOnly
      ? `The backup of ${createdAt} is whole.`
      : `Restored the backup of ${createdAt} into ${settings.dataDir}. Start it with panelgate serve.`,
  );
}

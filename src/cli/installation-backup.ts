import { stat } from "node:fs/promises";
import { resolve } from "node:path";
import { type BackupOptions, backUp, incomplete } from "../app/archive/back-up.js";
import { runScheduled } from "../app/archive/scheduled-run.js";
import { refuseDestination, writeWhole } from "../app/archive/write-whole.js";
import type { Settings } from "../app/settings.js";
import { OperatorError } from "../support/errors.js";
import { usageError } from "./exit.js";
import { blamingDatabase, operate } from "./operate.js";
import { printable } from "./printable.js";
import { withInstallation } from "./recovery.js";

const warn = (line: string): void => console.error(printable(line));

async function sayWritten(file: string): Promise<void> {
  console.log(
    `Wrote ${file} (${(await stat(file)).size} bytes). It holds secrets: keep it as you keep them.`,
  );
}

async function toOutput(settings: Settings, options: BackupOptions): Promise<void> {
  if (process.stdout.isTTY)
    throw new OperatorError("A backup is binary: name a file, or pipe it to a program.");
  // A reader that leaves early is a failure here.
  process.stdout.removeAllListeners("error");
  await operate(settings, async (client) => {
    const gaps = await backUp(client, settings, process.stdout, options);
    if (gaps.length === 0) return;
    // The stream has ended, so the usual way out, which waits to flush it, is closed.
    warn(`panelgate: ${incomplete(gaps).message}`);
    process.exitCode = 1;
  });
}

async function toFile(settings: Settings, file: string, options: BackupOptions): Promise<void> {
  await refuseDestination(file, settings);
  let gaps: string[] = [];
  await operate(settings, (client) =>
    writeWhole(file, async (sink) => {
      gaps = await backUp(client, settings, sink, options);
      return file;
    }),
  );
  if (gaps.length > 0) throw incomplete(gaps);
  await sayWritten(file);
}

async function toFolder(
  settings: Settings,
  folder: string,
  keep: string,
  options: BackupOptions,
): Promise<void> {
  if (!/^[1-9]\d{0,3}$/.test(keep)) throw usageError("--keep must be a number from 1 to 9999.");
  if (folder === "-") throw usageError("--keep needs a folder.");
  const stop = new AbortController();
  process.once("SIGTERM", () =>
    stop.abort(new OperatorError("The backup was stopped before it had finished.")),
  );
  await withInstallation(settings, async (core) =>
    sayWritten(
      await runScheduled(core, {
        ...options,
        signal: stop.signal,
        folder: resolve(folder),
        keep: Number(keep),
      }),
    ),
  ).catch(blamingDatabase);
}

export async function backUpInstallation(
  settings: Settings,
  destination: string,
  { keep, without }: { keep?: string; without?: string },
): Promise<void> {
  const options = { without: without?.split(",") ?? [], warn };
  if (keep !== undefined) await toFolder(settings, destination, keep, options);
  else if (destination === "-") await toOutput(settings, options);
  else await toFile(settings, resolve(destination), options);
  if (settings.masterKey !== undefined) warn("The master key is not in the backup, and a restore needs it.");
  if (settings.tlsCert && !settings.tlsCert.startsWith(`${settings.dataDir}/`))
    warn(`${settings.tlsCert} and its key are outside the data folder, and are not in the backup.`);
}

import { stat } from "node:fs/promises";
import { blamingArchive } from "../app/archive/format.js";
import { restore } from "../app/archive/restore.js";
import { causesOf } from "../app/archive/shares.js";
import { verifyArchive } from "../app/archive/verify.js";
import type { Settings } from "../app/settings.js";
import { OperatorError } from "../support/errors.js";
import { blamingDatabase } from "./operate.js";
import { printable } from "./printable.js";

const warn = (line: string): void => console.error(printable(line));

async function check(file: string, settings: Settings): Promise<void> {
  const { createdAt, hasHostedHomes, stores = {}, gaps } = await verifyArchive(file, settings);
  const causes = causesOf(gaps);
  if (causes.length > 0)
    throw new OperatorError(
      `The backup of ${createdAt} can be restored, and has everything but this: ${causes.join(". ")}.`,
    );
  console.log(`The backup of ${createdAt} is whole.`);
  if (hasHostedHomes)
    console.log(`Back ends whose stores it holds: ${Object.keys(stores).join(", ") || "none"}.`);
}

async function bringBack(file: string, settings: Settings, without: readonly string[]): Promise<void> {
  const { manifest, lost, refusals } = await restore(file, settings, without);
  const next = manifest.hasHostedHomes
    ? "Run panelgate host setup, and start the agent and the server."
    : "Start it with panelgate serve.";
  console.log(`Restored the backup of ${manifest.createdAt} into ${settings.dataDir}. ${next}`);
  for (const { what } of lost) warn(`Not restored: ${what}.`);
  if (lost.length > 0)
    warn("Their rows are marked. Restore each site's own backup, or see panelgate backup accept-losses.");
  if (refusals.length > 0) throw new OperatorError(`All else is restored. ${refusals.join(". ")}.`);
}

export async function restoreInstallation(
  settings: Settings,
  file: string,
  flags: { check?: boolean; without?: string },
): Promise<void> {
  if (file === "-" || !(await stat(file)).isFile())
    throw new OperatorError("A restore reads the backup twice, so it needs a file: save it first.");
  await (flags.check ? check(file, settings) : bringBack(file, settings, flags.without?.split(",") ?? []))
    .catch(blamingArchive(file))
    .catch(blamingDatabase);
}

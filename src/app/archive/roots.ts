import { existsSync } from "node:fs";
import { join } from "node:path";
import { hostOf } from "../../host/machine/layout.js";
import { OperatorError } from "../../support/errors.js";
import type { Settings } from "../settings.js";

export const IS_ROOT = process.getuid?.() === 0;

export const hasHostedHomes = ({ dataDir }: Settings): boolean => existsSync(join(dataDir, "homes/moved"));

/** The folders that a backup holds, by their names in it. With `hosted`, the agent's as well. */
export function rootsOf(settings: Settings, hosted: boolean): Map<string, string> {
  const { dataDir, backupDir = join(dataDir, "backups") } = settings;
  const roots = new Map(Object.entries({ data: dataDir, "site-backups": backupDir }));
  if (!hosted) return roots;
  const { homes, state } = hostOf(settings);
  if (!IS_ROOT)
    throw new OperatorError(`The homes in ${homes} belong to their accounts' users: run this as root.`);
  return roots.set("hosted-homes", homes).set("agent", state);
}

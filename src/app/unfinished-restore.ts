import { existsSync } from "node:fs";
import { join } from "node:path";
import { OperatorError } from "../support/errors.js";

/** A file that is in the data folder from a restore's first write until its last. */
export const restoreMarkIn = (dataDir: string): string => join(dataDir, "restore-unfinished");

export function refuseUnfinishedRestore(dataDir: string): void {
  if (!existsSync(restoreMarkIn(dataDir))) return;
  throw new OperatorError(
    `A restore into ${dataDir} has not finished. If it was cut short, empty the folder and restore again.`,
  );
}

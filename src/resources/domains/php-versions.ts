import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import type { PhpVersion } from "../../../gen/records.js";
import { codeOf } from "../../support/errors.js";

/** Listed whether or not they are installed. Any other version is listed once it is. */
const WELL_KNOWN = ["7.4", "8.0", "8.1", "8.2", "8.3", "8.4", "8.5"];
const EXECUTABLE = 0o111;

async function isProgram(path: string): Promise<boolean> {
  const found = await stat(path).catch(() => undefined);
  return found?.isFile() === true && (found.mode & EXECUTABLE) !== 0;
}

export async function findPhpVersions(folder: string): Promise<PhpVersion[]> {
  const names = await readdir(folder).catch((error: unknown) => {
    if (codeOf(error) === "ENOENT") return [];
    throw error;
  });
  const present = names.flatMap((name) => /^php-fpm(\d{1,2}\.\d{1,2})$/.exec(name)?.[1] ?? []);
  const versions = [...new Set([...WELL_KNOWN, ...present])].sort((a, b) =>
    a.localeCompare(b, "en", { numeric: true }),
  );
  return Promise.all(
    versions.map(async (version) => ({
      version,
      available: await isProgram(join(folder, `php-fpm${version}`)),
    })),
  );
}

export interface PhpDefaults {
  readonly phpFpmDir: string;
  readonly backEnds: readonly string[];
}

/** Where sites are served, the newest that is installed. Otherwise undefined, for the table's default. */
export async function defaultPhpVersion({ phpFpmDir, backEnds }: PhpDefaults): Promise<string | undefined> {
  if (!backEnds.includes("web")) return undefined;
  return (await findPhpVersions(phpFpmDir)).findLast(({ available }) => available)?.version;
}

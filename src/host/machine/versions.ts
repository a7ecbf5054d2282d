import { readTextFileIfAny } from "../../support/private-file.js";

/** The version of each package that dpkg has installed, by its name. */
export async function installedPackages(): Promise<Map<string, string>> {
  const entries = (await readTextFileIfAny("/var/lib/dpkg/status"))?.split("\n\n") ?? [];
  const field = (entry: string, name: string): string =>
    new RegExp(`^${name}: (.+)$`, "m").exec(entry)?.[1] ?? "";
  const installed = entries.filter((entry) => field(entry, "Status").endsWith(" ok installed"));
  return new Map(installed.map((entry) => [field(entry, "Package"), field(entry, "Version")]));
}

/** "2.3" for "1:2.3.19.1+dfsg1-2". */
export const seriesIn = (version: string): string => /^(?:\d+:)?(\d+\.\d+)/.exec(version)?.[1] ?? version;

export const isOlder = (one: string, other: string): boolean =>
  one.localeCompare(other, "en", { numeric: true }) < 0;

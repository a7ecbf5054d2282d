import type { BackEnd } from "../back-end/back-end.js";
import { installedPackages, isOlder, seriesIn } from "../machine/versions.js";

/** Those that dpkg has not installed. */
export async function missingPackages(names: readonly string[]): Promise<string[]> {
  const installed = await installedPackages();
  return [...new Set(names)].filter((name) => !installed.has(name));
}

/** Names the installed daemons that these back ends may not be able to configure, if there are any. */
export async function unknownVersions(
  backEnds: readonly Pick<BackEnd, "versions">[],
  installed?: ReadonlyMap<string, string>,
): Promise<string | undefined> {
  const versions = installed ?? (await installedPackages());
  const unknown = backEnds
    .flatMap((each) => Object.entries(each.versions))
    .flatMap(([name, [oldest, newest]]) => {
      const series = seriesIn(versions.get(name) ?? oldest);
      if (!isOlder(series, oldest) && !isOlder(newest, series)) return [];
      return `${name} is ${series}, and this Panelgate knows ${oldest === newest ? oldest : `${oldest} to ${newest}`}`;
    });
  return unknown.join("; ") || undefined;
}

export const installCommand = (names: readonly string[]): string =>
  `apt-get install --no-install-recommends ${names.join(" ")}`;

import { createHash } from "node:crypto";
import { messageOf } from "../../support/errors.js";
import { readTextFileIfAny, writePrivateFile } from "../../support/private-file.js";
import type { Host } from "../machine/layout.js";
import { sift } from "../machine/sift.js";
import { checkNginx, checkSites, loadedDigest, loadSites } from "./nginx-daemon.js";
import { renderHttpsMaps } from "./nginx-https.js";
import { renderApiName, renderProbe } from "./nginx-text.js";
import { nginxPlaces } from "./places.js";

/** The ways to serve one site, the best first: its server block with a certificate, then without. */
export type Choices = readonly string[];

export interface Published {
  /** Why a server block is not in force. */
  readonly refused: ReadonlyMap<string, string>;
  /** False when the sites of before are still in force. */
  readonly isCurrent: boolean;
}

const SEPARATOR = "\n\n";
const digestOf = (blocks: readonly string[]): string =>
  createHash("sha256").update(blocks.join(SEPARATOR)).digest("hex");

/** Returns what puts sites in force, with one reload at most. It throws if nginx then serves none. */
export function createPublisher(host: Host): (sites: readonly Choices[]) => Promise<Published> {
  const { sites: file } = nginxPlaces(host);
  const fileOf = (blocks: readonly string[]): string =>
    [`${renderHttpsMaps(host)}\n${renderProbe(host, digestOf(blocks))}`, ...blocks].join(SEPARATOR);
  const check = (blocks: readonly string[]): Promise<void> => checkSites(host, fileOf(blocks));
  let suspects = new Set<string>();

  return async (given) => {
    const { acmeApiName } = host.settings;
    const sites = acmeApiName ? [...given, [renderApiName(host, acmeApiName)]] : given;
    const before = (await readTextFileIfAny(file)) ?? "";
    const refused = new Map<string, string>();
    const choose = (): string[] =>
      sites.flatMap((choices) => choices.find((each) => !refused.has(each)) ?? []);
    async function refuseAmong(blocks: readonly string[]): Promise<boolean> {
      const found = await sift(blocks, check);
      for (const [block, cause] of found)
        refused.set(block, cause.replace(/ in \S+trial-sites.conf:\d+/, ""));
      return found.size > 0;
    }

    // Those that failed last time are tried alone, so that a lasting fault costs one check in each pass.
    for (const block of sites.flat()) if (suspects.has(block)) await refuseAmong([block]);
    while (fileOf(choose()) !== before && (await refuseAmong(choose())));
    suspects = new Set(refused.keys());

    const blocks = choose();
    if (fileOf(blocks) !== before) {
      await writePrivateFile(file, fileOf(blocks));
      try {
        await checkNginx(host);
      } catch (error) {
        // The fault is in the operator's own files. What was served stays, and what is new fails.
        await writePrivateFile(file, before);
        const kept = before.split(SEPARATOR).slice(1);
        if ((await loadedDigest(host)) !== digestOf(kept)) throw error;
        const served = new Set(kept);
        for (const choices of sites) {
          const newer = choices.findIndex((block) => served.has(block));
          for (const block of newer < 0 ? choices : choices.slice(0, newer))
            refused.set(block, messageOf(error));
        }
        return { refused, isCurrent: false };
      }
    }
    await loadSites(host, digestOf(blocks));
    return { refused, isCurrent: true };
  };
}

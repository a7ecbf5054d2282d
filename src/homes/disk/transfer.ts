import { posix } from "node:path";
import { invalidField } from "../../contract/api-error.js";
import { buildTree } from "./build-tree.js";
import { type Existing, inHome, isWithin, type OpenHome, type Place } from "./confine.js";
import { assertFile, childPath, type Entry, findMovable } from "./entries.js";
import { membersOf } from "./members.js";
import { mergeInto } from "./merge.js";
import { openBudget, type Quota } from "./quota.js";
import { pathTaken, shown } from "./refusals.js";
import { staging } from "./staging.js";

export interface Transfer {
  readonly sources: readonly string[];
  readonly destination: string;
  /** The destination is a folder, even if it does not exist and there is one source. */
  readonly intoFolder: boolean;
  readonly overwrite: boolean;
  readonly quota: Quota;
}

interface Step {
  readonly source: Existing;
  readonly to: Place;
}

export function assertDistinctNames(sources: readonly string[]): void {
  if (new Set(sources.map((path) => posix.basename(path))).size < sources.length)
    throw invalidField("source_paths", "must not have two entries with the same name");
}

/** Finds what is to be copied or packed: a link stands for its target. */
export async function findSource(home: OpenHome, path: string): Promise<Existing> {
  const source = await home.find(path);
  if (!source.stats.isDirectory()) assertFile(path, source.stats, "source_paths");
  return source;
}

async function plan(
  home: OpenHome,
  request: Transfer,
  find: (path: string) => Promise<Existing>,
): Promise<Step[]> {
  assertDistinctNames(request.sources);
  const destination = await home.locate(request.destination);
  const intoFolder = request.intoFolder || request.sources.length > 1 || destination.stats?.isDirectory();
  if (intoFolder && destination.stats && !destination.stats.isDirectory())
    throw invalidField("destination_path", `must be a folder, and ${shown(destination.path)} is not`);

  const steps: Step[] = [];
  for (const path of request.sources) {
    const source = await find(path);
    const to = intoFolder
      ? await home.locate(childPath(destination.path, posix.basename(path)))
      : destination;
    if (to.stats && !request.overwrite) throw pathTaken(to.path);
    steps.push({ source, to });
  }
  for (const { source } of steps) {
    if (steps.some(({ to }) => isWithin(to.path, source.path) || isWithin(source.path, to.path)))
      throw invalidField("destination_path", `would put ${shown(source.path)} inside itself or over itself`);
  }
  return steps;
}

/** All the targets share one folder. */
const missingFolders = (steps: readonly Step[]): number => steps[0]?.to.missingFolders ?? 0;

export function copy(root: string, request: Transfer): Promise<Entry[]> {
  return inHome(root, async (home) => {
    const steps = await plan(home, request, (path) => findSource(home, path));
    const charge = await openBudget(home.top, request.quota);
    charge({ inodes: missingFolders(steps) });
    return staging(home, (staged) =>
      buildTree(staged, charge, async ({ top, add }) => {
        for (const [index, { source }] of steps.entries()) {
          for await (const member of membersOf(source, String(index))) await add(member);
        }
        const moves = steps.map(({ to }, index) => ({ from: top.at(String(index)), to }));
        return mergeInto(home, moves, request.overwrite);
      }),
    );
  });
}

export function move(root: string, request: Transfer): Promise<Entry[]> {
  return inHome(root, async (home) => {
    const steps = await plan(home, request, (path) => findMovable(home, path, "source_paths"));
    const isNested = (step: Step): boolean =>
      steps.some((other) => other !== step && isWithin(step.source.path, other.source.path));
    if (steps.some(isNested)) throw invalidField("source_paths", "must not have one entry inside another");
    if (missingFolders(steps) > 0)
      (await openBudget(home.top, request.quota))({ inodes: missingFolders(steps) });
    const moves = steps.map(({ source, to }) => ({ from: source.location, to }));
    return mergeInto(home, moves, request.overwrite);
  });
}

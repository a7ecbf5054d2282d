// Adds a commit, HEAD by default, to the releases that the upgrade suite builds and upgrades from.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";

const FILE = "test/suites/upgrade/releases.json";

const git = (...args: string[]): string => execFileSync("git", args, { encoding: "utf8" }).trim();

function stop(reason: string): never {
  console.error(reason);
  process.exit(1);
}

function commitOf(name: string): string {
  try {
    const commit = git("rev-parse", "--verify", "--quiet", "--end-of-options", `${name}^{commit}`);
    git("merge-base", "--is-ancestor", commit, "HEAD");
    return commit;
  } catch {
    return stop(`${name} is not a commit in this branch's history, which is all that a clone has.`);
  }
}

const commit = commitOf(process.argv[2] ?? "HEAD");
const { version } = JSON.parse(git("show", `${commit}:package.json`));
const releases: { version: string; commit: string }[] = JSON.parse(readFileSync(FILE, "utf8"));
if (releases.some((release) => release.commit === commit)) stop(`${commit} is already in ${FILE}.`);
writeFileSync(FILE, `${JSON.stringify([...releases, { version, commit }], null, 2)}\n`);
console.log(`Added ${version} (${commit}). Run npm run test:upgrade, and commit ${FILE}.`);

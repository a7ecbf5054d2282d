// Each release is built from its commit and its own lock file. Stored copies of its data would be large, and a
// PostgreSQL data folder opens only on the platform that made it.
import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { run } from "../../helpers/package.js";
import { makeScratch, removeScratch } from "../../helpers/scratch.js";

async function build({ version, commit }, scratch) {
  const folder = join(scratch, commit);
  mkdirSync(folder);
  await run("git", ["archive", "--output", `${folder}.tar`, commit]).catch((cause) => {
    throw new Error(`Release ${version} is not in this clone: run git fetch --unshallow`, { cause });
  });
  await run("tar", ["-xf", `${folder}.tar`, "-C", folder]);
  const quietly = ["--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund"];
  await run("npm", ["ci", "--include=dev", ...quietly], { cwd: folder });
  await run("npm", ["run", "build"], { cwd: folder });
  return { name: `${version} (${commit.slice(0, 7)})`, folder };
}

export default async function setup(project) {
  const scratch = makeScratch();
  const releases = [];
  try {
    for (const release of JSON.parse(readFileSync(new URL("releases.json", import.meta.url), "utf8")))
      releases.push(await build(release, scratch));
  } catch (error) {
    removeScratch(scratch);
    throw error;
  }
  project.provide("releases", releases);
  return () => removeScratch(scratch);
}

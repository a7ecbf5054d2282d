import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";

// Without what `npm run` adds, such as the checkout's own programs on the PATH.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(package|lifecycle|config_(local_)?prefix|config_global)/.test(name),
  ),
);
env.PATH = env.PATH.split(":")
  .filter((folder) => !folder.includes("node_modules/.bin"))
  .join(":");

/** Runs a program as a user would, outside npm. Resolves to its output, and rejects if it fails. */
export const run = async (command, args, options) =>
  (await promisify(execFile)(command, args, { env, ...options })).stdout;

export const pack = async (folder) =>
  join(folder, (await run("npm", ["pack", "--silent", "--pack-destination", folder])).trim());

/** Installs the product into a new project in `folder`. */
export async function install(folder, source) {
  writeFileSync(join(folder, "package.json"), "{}");
  await run("npm", ["install", "--prefer-offline", "--no-audit", "--no-fund", source], { cwd: folder });
}

/** What a project's packages take on disk, in MB, as du counts them. */
export const installedSize = async (folder) =>
  Number.parseInt(await run("du", ["-sk", join(folder, "node_modules")]), 10) * 0.001024;

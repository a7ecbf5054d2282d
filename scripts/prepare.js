// @ts-check
// Installs and builds whatever is missing or stale, so that `npm start` and `npm test` work in a
// fresh clone. With `client` it builds sdk/typescript in place of the server.
// Plain JavaScript, because it runs before anything is installed.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import {
  chmodSync,
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";

process.chdir(join(import.meta.dirname, ".."));

/** @type {(files: string[]) => string} */
function digest(files) {
  const hash = createHash("sha256");
  for (const file of files) hash.update(file).update(readFileSync(file));
  return hash.digest("hex");
}

/** @type {(folder: string) => string[]} */
function filesIn(folder) {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();
}

/** @type {(command: string, ...args: string[]) => void} */
function run(command, ...args) {
  // Standard output stays clean for the command that follows.
  const { status } = spawnSync(command, args, { stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

/** @type {(file: string) => string} */
const readIfAny = (file) => (existsSync(file) ? readFileSync(file, "utf8") : "{}");

/** @type {() => boolean} */
function isInstalled() {
  /** @type {Record<string, { version: string, optional?: boolean }>} */
  const locked = JSON.parse(readIfAny("package-lock.json")).packages;
  return Object.entries(locked).every(
    ([folder, { version, optional }]) =>
      optional || JSON.parse(readIfAny(join(folder, "package.json"))).version === version,
  );
}

if (!isInstalled()) {
  console.error("Installing dependencies…");
  run("npm", "ci", "--global=false", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund");
}

/** @type {(folder: string, build: () => void) => void} */
function buildIfStale(folder, build) {
  const stamp = join(folder, ".stamp");
  const sources = digest([
    "package-lock.json",
    "tsconfig.json",
    ...["src", "gen", "scripts", "examples"].flatMap(filesIn),
  ]);
  if (readIfAny(stamp) === sources) return;
  console.error("Building…");
  rmSync(folder, { recursive: true, force: true });
  build();
  writeFileSync(stamp, sources);
}

if (process.argv[2] === "client") {
  buildIfStale("sdk/typescript/dist", () => run("node_modules/.bin/tsc", "--project", "sdk/typescript"));
} else {
  buildIfStale("dist", () => {
    run("node_modules/.bin/tsc", "--project", "tsconfig.build.json");
    copyFileSync("gen/schema.binpb", "dist/gen/schema.binpb");
    run(process.execPath, "dist/src/cli/write-manifest.js");
    run(process.execPath, "scripts/build-console.js");
    chmodSync("dist/src/cli/main.js", 0o755);
  });
}

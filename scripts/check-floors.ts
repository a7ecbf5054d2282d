// Fails on an import that runs up the floors, or that closes a circle of files or of folders. Types count.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

/** From the ground up. Folders on one floor do not import each other. */
const FLOORS = [
  ["support"],
  ["signing"],
  ["contract"],
  ["core", "client"],
  ["access", "homes"],
  ["gateway", "resources"],
  ["host"],
  ["app"],
  ["cli", "console"],
];

/** The guide's system knows nothing of hosting, and so nothing of the API as a whole. */
const GUIDE = /^(gateway|access)\//;
const GUIDE_PROTOS =
  /\/(options|errors|scopes|common|key|usage|health|discovery|sign_on|console|reflection)_pb$/;
const isHosting = (file: string): boolean =>
  /^(homes\/|contract\/api$|\.\.\/gen\/services$)/.test(file) ||
  (file.endsWith("_pb") && !GUIDE_PROTOS.test(file));

type Import = readonly [from: string, to: string];

const SPECIFIER = /\b(?:from|import|declare module)\s*\(?\s*"(\.[^"]*)\.js"/g;

function readImports(root: string): Import[] {
  const files = readdirSync(root, { recursive: true, encoding: "utf8" }).filter((file) =>
    /\.tsx?$/.test(file),
  );
  return files.flatMap((file) =>
    [...readFileSync(join(root, file), "utf8").matchAll(SPECIFIER)].map(
      ([, path = ""]): Import => [file.replace(/\.tsx?$/, ""), join(dirname(file), path)],
    ),
  );
}

const topOf = (file: string): string => file.replace(/\/.*/, "");
const floorOf = (file: string): number => FLOORS.findIndex((floor) => floor.includes(topOf(file)));

function faultOf([from, to]: Import): string | undefined {
  if (floorOf(from) < 0) return "is on no floor";
  if (GUIDE.test(from) && isHosting(to)) return `imports ${to}, which is about hosting`;
  if (topOf(from) !== topOf(to) && floorOf(to) >= floorOf(from))
    return `imports ${to}, which is not beneath it`;
  return undefined;
}

/** `groupOf` says what a file counts as. Returns the imports that close the first circle. */
function findCircle(imports: readonly Import[], groupOf: (file: string) => string): readonly Import[] {
  const seen = new Set<string>();
  function visit(group: string, trail: readonly Import[]): readonly Import[] {
    const start = trail.findIndex(([from]) => groupOf(from) === group);
    if (start >= 0) return trail.slice(start);
    if (seen.has(group)) return [];
    seen.add(group);
    const leaving = imports.filter(([from, to]) => groupOf(from) === group && groupOf(to) !== group);
    return first(leaving, (step) => visit(groupOf(step[1]), [...trail, step]));
  }
  return first(imports, ([from]) => visit(groupOf(from), []));
}

function first(steps: readonly Import[], follow: (step: Import) => readonly Import[]): readonly Import[] {
  return steps.reduce((found: readonly Import[], step) => (found.length > 0 ? found : follow(step)), []);
}

const GROUPS: Readonly<Record<string, (file: string) => string>> = {
  files: (file) => file,
  folders: dirname,
  // A category counts as one with its subfolders.
  categories: (file) => dirname(file).split("/", 2).join("/"),
};

const imports = readImports(process.argv[2] ?? "src");
const faults = imports.flatMap((step) => (faultOf(step) ? `${step[0]} ${faultOf(step)}.` : []));
for (const [name, groupOf] of Object.entries(GROUPS)) {
  const circle = findCircle(imports, groupOf).map((step) => `\n  ${step.join(" imports ")}`);
  if (circle.length > 0) faults.push(`A circle of ${name}:${circle.join("")}`);
}
for (const fault of faults) console.error(fault);
if (faults.length > 0) process.exitCode = 1;

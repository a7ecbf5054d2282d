import { chmodSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

const LAZY_IMPORT = /\bimport\("(?!node:)([^"]+)"\)/g;

/**
 * Makes each `import("…")` of an installed product note in `log` that it has loaded. The notes are in the code
 * since the agent's workers get no environment, and so no loader. Returns what lists the parts that never did.
 */
export function watchLazyParts(folder, log) {
  const parts = new Set();
  writeFileSync(log, "");
  chmodSync(log, 0o666);
  // The console's bundle runs in a browser.
  const isProgram = (file) => file.endsWith(".js") && !/(^|\/)console\/app\.js$/.test(file);
  for (const file of readdirSync(folder, { recursive: true }).filter(isProgram)) {
    const text = readFileSync(join(folder, file), "utf8");
    const noting = text.replace(LAZY_IMPORT, (call, name) => {
      const part = name.startsWith(".") ? join(dirname(file), name) : name;
      parts.add(part);
      const note = `process.getBuiltinModule("node:fs").appendFileSync("${log}", "${part}\\n")`;
      return `${call}.then((loaded) => (${note}, loaded))`;
    });
    if (noting !== text) writeFileSync(join(folder, file), noting);
  }
  if (parts.size === 0) throw new Error(`${folder} has no lazy import to watch`);
  return () => [...parts].filter((part) => !readFileSync(log, "utf8").split("\n").includes(part));
}

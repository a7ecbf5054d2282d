import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { inCheckout, runProgram } from "./helpers/programs.js";
import { makeScratch, removeScratch } from "./helpers/scratch.js";

/** Lints a tree in which each of these files imports a type by that path. */
function check(imports) {
  const folder = makeScratch();
  onTestFinished(() => removeScratch(folder));
  for (const [file, path] of Object.entries(imports)) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, `${file}.ts`), `import type { Thing } from "${path}.js";\n`);
  }
  return runProgram(inCheckout("node_modules/.bin/tsx"), [inCheckout("scripts/check-floors.ts"), folder]);
}

test("imports that run downwards pass", async () => {
  const imports = { "app/a": "../resources/dns/b", "resources/dns/b": "../domains/c" };
  expect(await check(imports)).toMatchObject({ code: 0, stderr: "" });
});

test.each([
  ["core/a imports app/b, which is not beneath it", { "core/a": "../app/b" }],
  ["resources/a imports gateway/b, which is not beneath it", { "resources/a": "../gateway/b" }],
  ["which is about hosting", { "gateway/a": "../../gen/panelgate/v1/domain_pb" }],
  ["attic/a is on no floor", { "attic/a": "../core/b" }],
  ["A circle of files", { "core/a": "./b", "core/b": "./a" }],
  ["A circle of folders", { "core/db/a": "./in/b", "core/db/in/c": "../d" }],
  ["A circle of categories", { "resources/a/in/x": "../../b/y", "resources/b/z": "../a/w" }],
])("the linter says: %s", async (fault, imports) => {
  expect(await check(imports)).toMatchObject({ code: 1, stderr: expect.stringContaining(fault) });
});

// The client's own package, installed outside the checkout. test/client tests its calls.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import * as source from "../../../src/client/index.js";
import { testExample } from "../../client/example.js";
import { blockIn } from "../../helpers/manual.js";
import { installedSize, run } from "../../helpers/package.js";
import { inCheckout, runProgram } from "../../helpers/programs.js";
import { useServer } from "../../helpers/server.js";
import { succeed } from "./sdk-programs.js";

const server = useServer();
const project = (...parts) => join(server.dataDir, ...parts);
const manifestOf = (folder) => JSON.parse(readFileSync(inCheckout(folder, "package.json"), "utf8"));

beforeAll(async () => {
  writeFileSync(project("package.json"), '{ "type": "module" }');
  writeFileSync(project(".npmrc"), "prefer-offline=true\naudit=false\n");
  const install = blockIn("sdks.md", "TypeScript").replace("/path/to/panelgate", inCheckout());
  await run("bash", ["-ec", install], { cwd: project() });

  writeFileSync(project("example.ts"), readFileSync(project("node_modules/@panelgate/client/example.ts")));
  const strictly = [
    "--strict",
    "--module",
    "nodenext",
    "--types",
    "node",
    "--typeRoots",
    inCheckout("node_modules/@types"),
  ];
  await succeed(inCheckout("node_modules/.bin/tsc"), [...strictly, "example.ts"], { cwd: project() });
}, 400_000);

testExample(server, (args, env) => runProgram(process.execPath, [project("example.js"), ...args], { env }));

test("it takes less than 15 MB", async () => {
  expect(await installedSize(project())).toBeLessThan(15);
});

test("it has the exports, the version and the libraries of the server's package", async () => {
  const program = 'console.log(JSON.stringify(Object.keys(await import("@panelgate/client"))))';
  const names = await succeed(process.execPath, ["--input-type=module", "-e", program], { cwd: project() });
  expect(JSON.parse(names).sort()).toEqual(Object.keys(source).sort());
  const { version, dependencies } = manifestOf("sdk/typescript");
  expect(manifestOf(".")).toMatchObject({ version, dependencies });
});

import { existsSync, readdirSync } from "node:fs";
import { defineConfig } from "vitest/config";

/** What needs more than Node, or takes long, is a suite: a folder in test/suites. */
const SUITES = readdirSync("test/suites");

const project = (name: string, include: string[], exclude: string[] = []) => ({
  test: {
    name,
    include,
    exclude,
    globalSetup: ["test/helpers/global-setup.ts", `test/suites/${name}/setup.ts`].filter(existsSync),
    // Loading the server anew for each file would take a fifth of the run.
    isolate: false,
    unstubEnvs: true,
    restoreMocks: true,
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      project("core", ["test/**/*.test.ts"], ["test/suites/**"]),
      ...SUITES.map((name) => project(name, [`test/suites/${name}/**/*.test.ts`])),
    ],
  },
});

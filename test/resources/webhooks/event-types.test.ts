import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { MODULES } from "../../../src/app/modules.js";
import { eventTypesOf } from "../../../src/resources/webhooks/event-types.js";

const SOURCE = join(import.meta.dirname, "../../../src");

/** Declared only to be read. A zone's changes are those of its records. */
const SILENT = ["dns_zone"];

test("every kind of thing that the source declares has its event types listed", () => {
  const declared = readdirSync(SOURCE, { recursive: true })
    .filter((file) => file.endsWith(".ts"))
    .flatMap((file) => [...readFileSync(join(SOURCE, file), "utf8").matchAll(/\bnoun: "(\w+)"/g)])
    .map(([, noun]) => noun);
  const listed = new Set([...eventTypesOf(MODULES).map((type) => type.split(".")[0]), ...SILENT]);
  expect(declared).toContain("domain");
  expect(declared.filter((noun) => !listed.has(noun))).toEqual([]);
});

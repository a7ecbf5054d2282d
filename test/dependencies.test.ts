import { readFileSync } from "node:fs";
import { expect, test } from "vitest";

const read = (name) => JSON.parse(readFileSync(new URL(`../${name}`, import.meta.url), "utf8"));

// Two copies of @peculiar/x509 once broke each other's ASN.1 schemas, depending on which was loaded first.
test("the product depends on one copy of each package", () => {
  const names = Object.entries(read("package-lock.json").packages)
    .filter(([path, { dev }]) => path && !dev)
    .map(([path]) => path.split("node_modules/").at(-1));
  expect(names).toContain("@peculiar/x509");
  expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
  expect(read("package.json").overrides, "npm ignores these in an installed package").toBeUndefined();
});

import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { run } from "../../helpers/package.js";

test("every link in the package's docs leads to something that the package holds", async () => {
  const [{ files }] = JSON.parse(await run("npm", ["pack", "--dry-run", "--json", "--silent"]));
  const paths = files.map(({ path }) => path);
  const pages = paths.filter((path) => path.endsWith(".md"));
  const dead = pages.flatMap((page) =>
    [...readFileSync(page, "utf8").matchAll(/\]\((?!https?:)([^)#]+)/g)]
      .map(([, link]) => join(dirname(page), link, "."))
      .filter((target) => !paths.some((path) => `${path}/`.startsWith(`${target}/`)))
      .map((target) => `${page}: ${target}`),
  );
  expect(pages).toContain("docs/sdks.md");
  expect(dead, "add the file to package.json's files, or name it without a link").toEqual([]);
});

import { symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { invalid, refused } from "../helpers/api.js";
import { makeScratch, removeScratch } from "../helpers/scratch.js";
import { useServer } from "../helpers/server.js";

const phpFpmDir = makeScratch();
const server = useServer({ flags: { phpFpmDir } });
afterAll(() => removeScratch(phpFpmDir));

async function siteOn(limits) {
  const plan = limits && (await server.root.plan(limits));
  const user = await server.root.tenant({ plan_id: plan?.id });
  const { id } = await user.domain();
  const path = `/v1/domains/${id}/php`;
  return { plan, id, get: async () => (await user.get(path)).data, patch: (body) => user.patch(path, body) };
}

test("settings start at the plan's, and blanks change nothing", async () => {
  const site = await siteOn({
    php_memory_limit_mb: 1024,
    php_max_execution_time: 120,
    php_post_max_size_mb: 0,
  });
  const first = await site.get();
  expect(first).toMatchObject({
    domain_id: site.id,
    php_version: "8.3",
    memory_limit: "1024M",
    max_execution_time: 120,
    upload_max_filesize: "64M",
    post_max_size: "64M",
  });
  const wanted = { php_version: "9.9", memory_limit: "512M", max_execution_time: 60, post_max_size: "8M" };
  expect((await site.patch(wanted)).data).toEqual({ ...first, ...wanted });
  for (const blank of ["", 0, "0", null]) {
    const blanks = Object.fromEntries(Object.keys(wanted).map((name) => [name, blank]));
    expect((await site.patch(blanks)).data).toEqual({ ...first, ...wanted });
  }
  expect((await server.root.get(`/v1/domains/${site.id}`)).data.php_version).toBe("9.9");
});

test("sizes, as clients send them", async () => {
  const site = await siteOn(undefined);
  for (const [memory_limit, expected] of [
    [128, "128M"],
    [" 192 mb ", "192M"],
    ["2G", "2048M"],
    ["4096K", "4M"],
    [-1, "-1"],
  ]) {
    expect((await site.patch({ memory_limit })).data.memory_limit).toBe(expected);
  }
  for (const post_max_size of ["lots", "1.5G", -2, "512K", 268435456, "1M\nx=1", true]) {
    expect(await site.patch({ post_max_size })).toMatchObject(invalid("post_max_size"));
  }
});

test("the plan bounds each setting, also once it is lowered", async () => {
  const site = await siteOn({ php_memory_limit_mb: 512 });
  const over = { memory_limit: "1G", max_execution_time: -1, upload_max_filesize: 65, post_max_size: "-1" };
  for (const [field, value] of Object.entries(over)) {
    expect(await site.patch({ php_version: "7.4", [field]: value })).toMatchObject({
      ...refused(403, "PLAN_LIMIT_REACHED"),
      body: { details: expect.stringContaining(field) },
    });
  }
  expect((await site.patch({ memory_limit: 512 })).data).toMatchObject({
    php_version: "8.3",
    memory_limit: "512M",
  });
  for (const [php_memory_limit_mb, expected] of [
    [128, "128M"],
    [-1, "512M"],
  ]) {
    await server.root.patch(`/v1/plans/${site.plan.id}`, { php_memory_limit_mb });
    expect((await site.get()).memory_limit).toBe(expected);
  }
});

test("a version is available when its program is installed", async () => {
  const versions = async () => (await server.root.get("/v1/php/versions")).data;
  expect(await versions()).toContainEqual({ version: "8.4", available: false });
  for (const version of ["8.4", "8.10"])
    writeFileSync(join(phpFpmDir, `php-fpm${version}`), "", { mode: 0o755 });
  writeFileSync(join(phpFpmDir, "php-fpm8.1"), "", { mode: 0o644 });
  symlinkSync("removed", join(phpFpmDir, "php-fpm8.2"));
  expect((await versions()).filter(({ available }) => available).map(({ version }) => version)).toEqual([
    "8.4",
    "8.10",
  ]);
});

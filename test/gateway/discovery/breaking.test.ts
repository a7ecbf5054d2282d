import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { inCheckout, runProgram } from "../../helpers/programs.js";
import { makeScratch, removeScratch } from "../../helpers/scratch.js";

const PROTO = "proto/panelgate/v1/domain.proto";
const folder = makeScratch();
const run = (...args) =>
  runProgram(inCheckout("node_modules/.bin/tsx"), [inCheckout("scripts/check-breaking.ts"), ...args], {
    cwd: folder,
  });

function checkWith(...edits) {
  const released = readFileSync(inCheckout(PROTO), "utf8");
  writeFileSync(
    join(folder, PROTO),
    edits.reduce((text, [old, changed]) => text.replace(old, changed), released),
  );
  return run();
}

beforeAll(async () => {
  for (const name of ["buf.yaml", "proto", "proto-grpc"])
    cpSync(inCheckout(name), join(folder, name), { recursive: true });
  expect(await run("--renew")).toMatchObject({ code: 0 });
});
afterAll(() => removeScratch(folder));

test("passes a new field", async () => {
  expect(await checkWith(["message Domain {", "message Domain { string note = 999;"])).toMatchObject({
    code: 0,
  });
});

test("fails on what breaks generated code", async () => {
  const result = await checkWith(["string suspension_reason = 6;", ""]);
  expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining("suspension_reason") });
});

test("fails on what breaks only REST clients", async () => {
  const { code, stderr } = await checkWith(
    ['post: "/v1/domains"', 'post: "/v1/sites"'],
    ['scope: "domains:delete"', 'scope: "accounts:delete"'],
    ['alias: "domain"', ""],
    ["WEB_SERVER_APACHE = 3", 'WEB_SERVER_APACHE = 3 [(spelling) = "httpd"]'],
  );
  expect(code).toBe(1);
  expect(stderr.trim().split("\n").sort()).toEqual([
    "No longer true: CreateDomain is at POST /v1/domains.",
    "No longer true: CreateDomainRequest.name is also domain.",
    "No longer true: DeleteDomain takes the scope domains:delete.",
    "No longer true: WEB_SERVER_APACHE is spelt apache.",
  ]);
});

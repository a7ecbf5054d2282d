import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { useServer } from "../../helpers/server.js";
import { send } from "../../helpers/wire.js";

const server = useServer();

test.each(["/", "/api/external/"])("%s is the console, under a strict policy", async (path) => {
  const { status, headers, bytes } = await send(server, { path });
  expect([status, headers["content-type"]]).toEqual([200, "text/html; charset=utf-8"]);
  expect(headers["content-security-policy"]).toMatch(/^default-src 'none'.*frame-ancestors 'none'/);
  expect(headers["content-security-policy"]).not.toMatch(/unsafe|https?:|\*/);
  expect(bytes.toString()).not.toMatch(/(src|href)="(https?:|\/\/)/);
});

test("its script is under 150 KB gzipped, and is not sent twice", async () => {
  const path = "/console/app.js";
  const { bytes, headers } = await send(server, { path, headers: { "accept-encoding": "gzip" } });
  expect(bytes.length).toBeLessThan(150_000);
  expect(gunzipSync(bytes).equals((await send(server, { path })).bytes)).toBe(true);
  expect((await send(server, { path, headers: { "if-none-match": headers.etag } })).status).toBe(304);
});

test.each(["/console/../package.json", "/console/", "/console/%2e%2e/src/cli/main.js"])(
  "%s is no file",
  async (path) => {
    expect((await send(server, { path })).reason).toBe("ROUTE_NOT_FOUND");
  },
);

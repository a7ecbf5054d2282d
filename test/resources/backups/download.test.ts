import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { invalid, refused } from "../../helpers/api.js";
import { archiveOf, backUp, makeSite, PATIENTLY } from "../../helpers/backups.js";
import { cliFor } from "../../helpers/cli.js";
import { expectDocumented } from "../../helpers/openapi.js";
import { makeScratch, removeScratch } from "../../helpers/scratch.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const cli = cliFor(server);
const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
const routeOf = ({ filename }, action = "download") => `/v1/backups/${filename}/${action}`;
let user;
let backup;
let whole;

async function siteOf(api, size = 700_000) {
  const site = await makeSite(api, server.dataDir);
  site.write("big.bin", randomBytes(size));
  return site;
}

function scratch() {
  const folder = makeScratch();
  onTestFinished(() => removeScratch(folder));
  return folder;
}

beforeEach(async () => {
  if (whole) return;
  user = await server.root.tenant({}, { scopes: ["backups:*", "domains:write"] });
  backup = await backUp(user, await siteOf(user));
  whole = readFileSync(archiveOf(server.dataDir, backup));
});

test("REST sends the archive, and says that it can be resumed", async () => {
  const reply = await user.get(routeOf(backup));
  expect(sha256(reply.bytes)).toBe(sha256(whole));
  expect(reply.headers).toMatchObject({
    "accept-ranges": "bytes",
    "content-length": `${whole.length}`,
    "content-type": "application/gzip",
    "content-disposition": expect.stringContaining(backup.filename),
    etag: expect.stringMatching(/^"\w+"$/),
  });
  const head = await user.request("HEAD", routeOf(backup), undefined, { headers: { range: "bytes=5-" } });
  expect([head.status, head.headers["content-length"]]).toEqual([200, `${whole.length}`]);
});

test.each([
  ["bytes=300000-", 300_000, undefined],
  ["bytes=0-0", 0, 1],
  ["bytes=10-299999", 10, 300_000],
  ["bytes=10-99999999999999999999999", 10, undefined],
  ["bytes=-100", -100, undefined],
  ["bytes=-99999999", 0, undefined],
])("Range: %s", async (range, start, end) => {
  const reply = await user.get(routeOf(backup), { headers: { range } });
  const [first, wanted] = [start < 0 ? whole.length + start : start, whole.subarray(start, end)];
  expect([reply.status, sha256(reply.bytes)]).toEqual([206, sha256(wanted)]);
  expect(reply.headers["content-range"]).toBe(`bytes ${first}-${first + wanted.length - 1}/${whole.length}`);
  expectDocumented("GET", "/v1/backups/{filename}/download", reply);
});

test("a Range that is malformed, or is for other content, gets the whole; one past the end a 416", async () => {
  const get = (headers) => user.get(routeOf(backup), { headers });
  const { etag } = (await get({ range: "bytes=0-0" })).headers;
  expect((await get({ range: "bytes=5-", "if-range": etag })).status).toBe(206);
  const ranges = ["bytes=9-5", "bytes=0-1,5-6", "lines=1-", "bytes=-"].map((range) => ({ range }));
  const others = ['"other"', `W/${etag}`, new Date().toUTCString()];
  for (const headers of [...ranges, ...others.map((tag) => ({ range: "bytes=5-", "if-range": tag }))]) {
    const { status, bytes } = await get(headers);
    expect([status, bytes.length], JSON.stringify(headers)).toEqual([200, whole.length]);
  }
  for (const range of [`bytes=${whole.length}-`, "bytes=-0"]) {
    expect(await get({ range })).toMatchObject({
      ...refused(416, "RANGE_NOT_SATISFIABLE"),
      headers: { "content-range": `bytes */${whole.length}` },
    });
  }
  expect(await user.get(`${routeOf(backup)}?offset=${whole.length + 1}`)).toMatchObject(invalid("offset"));
});

test.each(["connect", "grpc", "grpc-web"])("%s streams from an offset", async (protocol) => {
  const client = server.client(user, { protocol }).backup;
  const { filename } = backup;
  const { etag } = await client.getBackupChecksums({ filename });
  const parts = [];
  for await (const { download } of client.downloadBackup({ filename, offset: 1000n, etag }))
    parts.push(download);
  expect(parts[0]).toMatchObject({ filename, etag, offset: 1000n, size: BigInt(whole.length) });
  expect(sha256(Buffer.concat(parts.map(({ data }) => data)))).toBe(sha256(whole.subarray(1000)));
});

test("only those above all of its accounts get a shared archive, and never a deleted account's part", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  const [staying, leaving] = [await reseller.tenant(), await reseller.tenant()];
  const sites = [await siteOf(staying), await siteOf(leaving)];
  const shared = await backUp(reseller, ...sites);
  for (const action of ["download", "checksums"]) {
    expect(await staying.get(routeOf(shared, action))).toMatchObject(refused(404, "NOT_FOUND"));
    const reader = await reseller.key({ scopes: ["backups:read", "backups:write"] });
    expect(await reader.get(routeOf(shared, action))).toMatchObject(refused(403, "INSUFFICIENT_SCOPE"));
  }
  const { etag } = (await reseller.get(routeOf(shared, "checksums"))).data;

  await server.sql("update backups set accounts_to_erase = 1 where id = $1", [shared.id]);
  expect(await reseller.get(routeOf(shared))).toMatchObject(refused(503, "UNAVAILABLE"));
  await reseller.delete(`/v1/accounts/${leaving.owner.id}`);
  await expect.poll(async () => (await reseller.get(routeOf(shared))).status, PATIENTLY).toBe(200);
  expect(await reseller.get(`${routeOf(shared)}?offset=9&etag=${etag}`)).toMatchObject({ status: 409 });

  const { bytes } = await reseller.get(routeOf(shared));
  expect(sites.map(({ domain }) => gunzipSync(bytes).includes(domain))).toEqual([true, false]);
  const { stretches } = (await reseller.get(routeOf(shared, "checksums"))).data;
  const pieces = stretches.map(({ start, length }) => bytes.subarray(start, start + length));
  expect(sha256(Buffer.concat(pieces))).toBe(sha256(bytes));
  expect(pieces.map(sha256)).toEqual(stretches.map((stretch) => stretch.sha256));
});

test("a download is cut short if an account is erased from the archive meanwhile", async () => {
  const leaving = await server.root.tenant();
  const shared = await backUp(server.root, await siteOf(user, 12_000_000), await siteOf(leaving, 10));
  const parts = server.client(server.root).backup.downloadBackup({ filename: shared.filename });
  async function readOn() {
    for await (const { download } of parts)
      if (download.etag) await server.root.delete(`/v1/accounts/${leaving.owner.id}`);
  }
  await expect(readOn()).rejects.toThrow(/erased/);
});

/** Passes on this many bytes of each connection's replies, and then cuts it. */
async function flakyUrl(most) {
  const relay = createServer((client) => {
    const upstream = connect(server.port, "127.0.0.1");
    for (const socket of [client, upstream]) socket.on("error", () => {});
    client.on("close", () => upstream.destroy()).pipe(upstream);
    upstream.on("data", (chunk) => (upstream.bytesRead > most ? client.end() : client.write(chunk)));
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void relay.close());
  return `https://127.0.0.1:${relay.address().port}`;
}

test("the command resumes over a connection that keeps breaking", async () => {
  const path = join(scratch(), "site.tar.gz");
  const env = { PANELGATE_URL: await flakyUrl(250_000) };
  expect(await cli(`backup download ${backup.filename} -o ${path}`, { env })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("100% of 0.7 MiB, verified"),
  });
  expect([sha256(readFileSync(path)), statSync(path).mode & 0o777]).toEqual([sha256(whole), 0o600]);
});

test("the command goes on with what an earlier run left, and discards it if it is wrong", async () => {
  const folder = scratch();
  const path = join(folder, "site.tar.gz");
  const { etag } = (await user.get(routeOf(backup, "checksums"))).data;
  const draft = `${path}.${etag.slice(0, 12)}.part`;
  writeFileSync(draft, randomBytes(1000));
  expect(await cli(`backup download ${backup.filename} -o ${path}`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("does not match its checksums"),
  });
  expect(readdirSync(folder)).toEqual([]);

  writeFileSync(draft, whole.subarray(0, 1000));
  expect((await cli(`backup download ${backup.filename} -o ${path}`)).code).toBe(0);
  expect([readdirSync(folder), sha256(readFileSync(path))]).toEqual([["site.tar.gz"], sha256(whole)]);
});

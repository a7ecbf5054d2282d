import { createHash, randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { signingHeaders } from "../../../src/signing/signature.js";
import { invalid, refused } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";
import { newNonce, open, sendHttp2 } from "../../helpers/wire.js";
import { MIB, newHome } from "./home.js";

const server = useServer({ flags: { uploadSpoolMb: "8" } });
const SLOWLY = { timeout: 20_000 };
const UPLOAD = "/v1/files/upload";
const FORM = { "content-type": "multipart/form-data; boundary=XyZ" };

/** The file comes first, as some clients send it. */
function formOf(content, fields, filename = "çay 1.bin") {
  const head = (rest) => `--XyZ\r\nContent-Disposition: form-data; name=${rest}\r\n\r\n`;
  const others = Object.entries(fields).map(([name, value]) => `\r\n${head(`"${name}"`)}${value}`);
  const parts = [head(`"file"; filename="${filename}"`), content, ...others, "\r\n--XyZ--\r\n"];
  return Buffer.concat(parts.map((part) => Buffer.from(part)));
}

const upload = (form, headers, nonce) =>
  server.root.post(UPLOAD, form, { nonce, headers: { ...FORM, ...headers } });
const holds = (home, path, content) => readFileSync(home.real(path)).equals(content);

/** The server runs in this process. Without /proc, only a file that kept its name can be seen. */
function openFiles(folder) {
  if (!existsSync("/proc/self/fd")) return [];
  const targets = readdirSync("/proc/self/fd").map((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return "";
    }
  });
  return targets.filter((target) => target.startsWith(`${server.dataDir}/${folder}`));
}

async function expectNothingOpen() {
  await expect.poll(() => [...openFiles("spool"), ...openFiles("homes")], SLOWLY).toEqual([]);
}

test.each([0, 1000, 3 * MIB])("a form with %i bytes may be signed in each way", async (size) => {
  const home = await newHome(server);
  const content = randomBytes(size);
  const ways = {
    classic: (form) => upload(form),
    bodiless: (form) => upload(form, server.root.sign("POST", UPLOAD, "")),
    strict: (form) => upload(form, {}, newNonce()),
    digest(body) {
      const sha256 = createHash("sha256").update(body).digest("hex");
      const signed = signingHeaders(
        server.root,
        { method: "POST", path: UPLOAD, body: { sha256 } },
        server.now(),
      );
      return sendHttp2(server, { path: UPLOAD, headers: { ...FORM, ...signed }, body });
    },
  };
  for (const [way, send] of Object.entries(ways)) {
    const { data } = await send(
      formOf(content, { user_id: home.owner.id, target_path: `${home.path}/${way}` }),
    );
    expect(data, way).toMatchObject({
      path: `${home.path}/${way}/çay 1.bin`,
      received: size,
      file: { size },
    });
    expect(holds(home, `${way}/çay 1.bin`, content)).toBe(true);
  }
  await expectNothingOpen();
});

test("a wrong signature is refused before the form is parsed", async () => {
  for (const junk of [Buffer.from("junk"), randomBytes(2 * MIB)]) {
    for (const signed of [
      server.root.sign("POST", UPLOAD, "other"),
      server.root.sign("POST", UPLOAD, "", { nonce: newNonce() }),
    ])
      expect(await upload(junk, signed)).toMatchObject(refused(401, "INVALID_SIGNATURE"));
    expect(await upload(junk)).toMatchObject(refused(400, "MALFORMED_REQUEST"));
  }
  await expectNothingOpen();
  expect(readdirSync(`${server.dataDir}/spool`)).toEqual([]);
});

test("only a multipart upload may be signed over an empty body", async () => {
  const bodiless = (path, headers) =>
    server.root.post(
      path,
      { name: "a", filename: "a" },
      { headers: { ...headers, ...server.root.sign("POST", path, "") } },
    );
  expect((await bodiless(UPLOAD)).status).toBe(401);
  expect((await bodiless("/v1/files", FORM)).status).toBe(401);
});

test("a bad form writes nothing", async () => {
  const home = await newHome(server, { disk_quota_mb: 1 });
  const fields = { user_id: home.owner.id };
  home.plant({ taken: "old" });
  const whole = formOf("x".repeat(1000), fields);
  expect((await upload(whole.subarray(0, 500))).status).toBe(400);
  expect((await upload(whole.subarray(0, -12))).status).toBe(400);
  expect((await upload(whole, { "content-type": "multipart/form-data" })).status).toBe(400);
  expect(await upload(whole.toString().replace('"file"', '"upload"'))).toMatchObject(invalid("file"));
  expect(await upload(formOf("x", { ...fields, file: "second" }))).toMatchObject(invalid("file"));
  expect(await upload(formOf("x", fields, ""))).toMatchObject(invalid("filename"));
  expect(await upload(formOf("x", { ...fields, target_path: "taken" }))).toMatchObject(
    invalid("target_path"),
  );
  expect((await upload(formOf("x", { ...fields, overwrite: "false" }, "taken"))).status).toBe(409);
  expect((await upload(formOf(Buffer.alloc(2 * MIB), fields))).reason).toBe("PLAN_LIMIT_REACHED");
  expect(home.tree()).toEqual({ taken: "old" });

  await upload(formOf("new", { ...fields, target_path: "taken" }, "../../taken"));
  expect(home.tree()).toEqual({ taken: "new" });
  await expectNothingOpen();
});

test("the spool is bounded, and a sender that leaves frees its share", async () => {
  const home = await newHome(server);
  const formWith = (size) => formOf(Buffer.alloc(size), { user_id: home.owner.id });
  const begin = (headers) =>
    open(server, {
      method: "POST",
      path: UPLOAD,
      headers: { ...FORM, ...server.root.sign("POST", UPLOAD), ...headers },
    });

  const huge = begin({ "content-length": 257 * MIB });
  huge.request.flushHeaders();
  expect(await huge.response).toMatchObject({
    status: 413,
    body: { details: expect.stringContaining("256 MiB") },
  });
  huge.request.destroy();
  expect(await upload(formWith(5 * MIB))).toMatchObject({ status: 503, headers: { "retry-after": "5" } });

  const leaving = begin();
  leaving.response.catch(() => {});
  await new Promise((resolve) => leaving.request.write(Buffer.alloc(3 * MIB), resolve));
  leaving.request.destroy();
  await expect.poll(async () => (await upload(formWith(3 * MIB))).status, SLOWLY).toBe(200);
  await expectNothingOpen();
});

test("an upload may outlast its timestamp, and its nonce is remembered as long", async () => {
  const home = await newHome(server);
  const form = formOf(Buffer.alloc(2 * MIB), { user_id: home.owner.id });
  const nonce = newNonce();
  const headers = { ...FORM, ...server.root.sign("POST", UPLOAD, form, { nonce }), expect: "100-continue" };
  const { request, response } = open(server, { method: "POST", path: UPLOAD, headers });
  await new Promise((resolve) => request.once("continue", resolve));
  server.advance(20 * 60_000);
  request.end(form);
  const { status } = await response;
  server.advance(-20 * 60_000);
  expect(status).toBe(200);
  const [{ expires_at }] = await server.sql("select expires_at from write_nonces where nonce = $1", [nonce]);
  expect(expires_at.getTime()).toBeGreaterThan(server.now() + 60 * 60_000);
});

test("an Idempotency-Key tells one file from another", async () => {
  const { owner } = await newHome(server);
  const send = (content) => upload(formOf(content, { user_id: owner.id }), { "idempotency-key": "upload" });
  expect((await send("a")).status).toBe(200);
  expect((await send("a")).headers["idempotent-replayed"]).toBe("true");
  expect((await send("b")).status).toBe(409);
});

test.each(["grpc", "connect"])("chunks go up and a stream comes down over %s", async (protocol) => {
  const home = await newHome(server);
  const { file: files } = server.client(server.root, { protocol });
  const content = randomBytes(4 * MIB + 10);
  const target = { userId: home.owner.id, targetPath: "up/big.bin" };
  const send = (start, end, fields) =>
    files.uploadFile({
      ...target,
      file: content.subarray(start, end),
      offset: BigInt(start),
      more: end !== undefined,
      ...fields,
    });

  const { uploadId } = await send(0, 5);
  await expect(send(6, 9, { uploadId })).rejects.toThrow("offset must be 5");
  await expect(send(5, 9)).rejects.toThrow("upload_id");
  await expect(send(5, 9, { uploadId, userId: undefined })).rejects.toThrow("No unfinished upload");
  await send(5, 10, { uploadId });
  expect((await send(5, 10, { uploadId })).received).toBe(10n);
  expect(existsSync(home.real("up"))).toBe(false);
  expect((await send(10, undefined, { uploadId })).file.size).toBe(BigInt(content.length));

  const parts = [];
  for await (const { download } of files.downloadFile({ userId: home.owner.id, path: "up/big.bin" }))
    parts.push(download);
  expect(parts[0]).toMatchObject({ filename: "big.bin", size: BigInt(content.length) });
  expect(Buffer.concat(parts.map(({ data }) => data)).equals(content)).toBe(true);
});

test("an unfinished upload counts towards the quota for a day", async () => {
  const home = await newHome(server, { disk_quota_mb: 1 });
  const chunk = { filename: "a", file: Buffer.alloc(MIB).toString("base64"), more: true };
  const { upload_id } = (await home.post("/upload", chunk)).data;
  expect((await home.post("/upload", { ...chunk, upload_id, offset: MIB })).status).toBe(403);
  expect((await home.put("b", "b")).status).toBe(403);
  server.advance(25 * 3_600_000);
  const { status } = await home.put("b", "b");
  server.advance(-25 * 3_600_000);
  expect([status, home.tree()]).toEqual([200, { b: "b" }]);
});

test("a download is raw bytes that no browser will run", async () => {
  const home = await newHome(server);
  const [name, content] = ['ç"\r\n.html', randomBytes(MIB + 1)];
  home.plant({ [name]: content, empty: "", huge: Buffer.alloc(32 * MIB) });
  const { headers, bytes } = await home.get("/download", { path: name });
  expect(bytes.equals(content)).toBe(true);
  expect(headers).toMatchObject({
    "content-type": "application/octet-stream",
    "content-length": `${MIB + 1}`,
    "x-content-type-options": "nosniff",
    "content-disposition": `attachment; filename="____.html"; filename*=UTF-8''%C3%A7%22%0D%0A.html`,
  });
  expect(await home.get("/download", { path: "empty" })).toMatchObject({
    status: 200,
    bytes: Buffer.alloc(0),
  });
  expect(await home.get("/download", { path: "missing" })).toMatchObject(refused(404, "NOT_FOUND"));

  const path = `/v1/files/download?path=huge&user_id=${home.owner.id}`;
  expect((await server.root.request("HEAD", path)).headers["content-length"]).toBe(`${32 * MIB}`);
  const overHttp2 = await sendHttp2(server, { method: "GET", path, headers: server.root.sign("GET", path) });
  expect(overHttp2.bytes.length).toBe(32 * MIB);
  const { request, response } = open(server, { path, headers: server.root.sign("GET", path) });
  request.on("response", () => request.destroy()).end();
  await expect(response).rejects.toThrow();
  await expectNothingOpen();
});

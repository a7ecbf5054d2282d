import { spawn } from "node:child_process";
import { randomBytes, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import http2 from "node:http2";
import { connect } from "node:net";
import { dirname, join } from "node:path";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { createClient } from "@connectrpc/connect";
import * as node from "@connectrpc/connect-node";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { DomainService } from "../../../gen/panelgate/v1/domain_pb.js";
import { FileService } from "../../../gen/panelgate/v1/file_pb.js";
import { cliFor, MAIN, variablesFor } from "../../helpers/cli.js";
import { blockIn } from "../../helpers/manual.js";
import { inCheckout, installed, runProgram } from "../../helpers/programs.js";
import { useServer } from "../../helpers/server.js";
import { send } from "../../helpers/wire.js";

const server = useServer();
const cli = cliFor(server);
const LIST = "panelgate.v1.DomainService/ListDomains";
const GRPCURL = installed(".tools/bin/grpcurl");
const CONTENT = randomBytes(3_000_000);
const inData = (name) => join(server.dataDir, name);
const children = [];
let key, domain, socket;

async function startProxy(args, env = {}) {
  const child = spawn(process.execPath, [MAIN, "proxy", "--json", ...args], {
    env: { ...variablesFor(server, key), ...env },
    stdio: ["ignore", "pipe", "inherit"],
  });
  children.push(child);
  return { child, ...JSON.parse((await once(child.stdout, "data"))[0]) };
}
const curl = async (path, ...args) =>
  (await runProgram("curl", ["-sS", "--unix-socket", socket, ...args, `http://localhost${path}`])).stdout;
const grpcurl = (flags, ...args) =>
  runProgram(GRPCURL, ["-plaintext", ...flags, `unix://${socket}`, ...args]);
const bearer = ({ token }) => ({ authorization: `Bearer ${token}` });

beforeAll(async () => {
  key = await server.root.key({ require_nonce: true });
  ({ domain } = await server.root.domain());
  socket = (await startProxy(["--socket", inData("proxy.sock")])).address;
  writeFileSync(inData("up.bin"), CONTENT);
  expect(JSON.parse(await curl("/v1/files/upload", "-F", `file=@${inData("up.bin")}`)).status).toBe(
    "success",
  );
}, 120_000);
afterAll(() => {
  for (const child of children) child.kill("SIGKILL");
});

test.each([
  ["Calling it", 4],
  ["Without the proxy", 1],
])("the manual's lines under %s work", async (heading, calls) => {
  const PATH = [dirname(GRPCURL), inCheckout("node_modules/.bin"), process.env.PATH].join(":");
  const env = { ...variablesFor(server, key), PATH, HOME: server.dataDir, SOCKET: socket };
  const { code, stdout, stderr } = await runProgram("sh", ["-ec", blockIn("proxy.md", heading)], { env });
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  expect(stdout.match(new RegExp(`"domain": ?"${domain}"`, "g"))).toHaveLength(calls);
});

describe.each(["--http1.1", "--http2-prior-knowledge"])("curl %s", (version) => {
  test("downloads what it uploaded, and asks for its headers alone", async () => {
    const name = `copy${version}`;
    await curl("/v1/files/upload", version, "-F", `file=@${inData("up.bin")};filename=${name}`);
    await curl(`/v1/files/download?path=${name}`, version, "-o", inData(name));
    expect(readFileSync(inData(name)).equals(CONTENT)).toBe(true);
    expect(await curl(`/v1/files/download?path=${name}`, version, "-I")).toContain("content-length: 3000000");
  });

  test("makes a Connect GET under the prefix, whatever signature it brings", async () => {
    const path = `/api/external/${LIST}?encoding=json&message=%7B%7D`;
    expect(await curl(path, version, "-H", "X-Signature: 00")).toContain(domain);
  });

  test.each([
    ["gzip", gzipSync, /"name":"packed"/],
    ["br", brotliCompressSync, /"name":"packed"/],
    ["gzip", (text) => text, /not valid gzip/],
  ])("sends a body marked %s", async (encoding, compress, answer) => {
    writeFileSync(inData("body"), compress('{"name":"packed"}'));
    const headers = ["-H", `Content-Encoding: ${encoding}`, "-H", "Content-Type: application/json"];
    const body = ["-X", "PATCH", "--data-binary", `@${inData("body")}`];
    expect(await curl(`/v1/api-keys/${key.id}`, version, ...headers, ...body)).toMatch(answer);
  });
});

test("grpcurl reads a stream, and a refusal", async () => {
  const download = (path) =>
    grpcurl(["-d", JSON.stringify({ path })], "panelgate.v1.FileService/DownloadFile");
  const { code, stdout } = await download("up.bin");
  const parts = [...stdout.matchAll(/"data": "(.*)"/g)].map(([, part]) => Buffer.from(part, "base64"));
  expect([code, Buffer.concat(parts).equals(CONTENT)]).toEqual([0, true]);
  expect((await download("none")).stderr).toContain("Code: NotFound");
});

test.each([
  ["Connect", "1.1", node.createConnectTransport],
  ["gRPC-Web", "1.1", node.createGrpcWebTransport],
  ["gRPC", "2", node.createGrpcTransport],
])("a generated stub compresses its calls on %s over HTTP/%s", async (_, httpVersion, createTransport) => {
  const transport = createTransport({
    baseUrl: "http://localhost",
    httpVersion,
    nodeOptions: { createConnection: () => connect(socket) },
    sendCompression: node.compressionGzip,
    compressMinBytes: 1,
  });
  expect(
    (await createClient(DomainService, transport).listDomains({ paging: { limit: 1 } })).domains[0].domain,
  ).toBe(domain);
  const parts = [];
  for await (const { download } of createClient(FileService, transport).downloadFile({ path: "up.bin" }))
    parts.push(download.data);
  expect(Buffer.concat(parts).equals(CONTENT)).toBe(true);
});

test("the socket is private, takes nothing's place, and outlives neither a stop nor a kill", async () => {
  expect(statSync(socket).mode & 0o777).toBe(0o600);
  for (const path of [socket, inData("up.bin")])
    expect(await cli(["proxy", "--socket", path])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("taken"),
    });
  expect((await cli("proxy")).code).toBe(2);

  const args = ["--socket", inData("other.sock")];
  const killed = (await startProxy(args)).child;
  await (killed.kill("SIGKILL") && once(killed, "close"));
  const { child } = await startProxy(args);
  expect(await (child.kill() && once(child, "close"))).toEqual([0, null]);
  expect(existsSync(args[1])).toBe(false);
});

test("a pinned certificate is trusted, and no other", async () => {
  const ask = async (pin) => {
    const proxy = await startProxy(["--port", "0"], { PANELGATE_CA_FILE: "", PANELGATE_CERT_SHA256: pin });
    return send({ url: proxy.address }, { path: "/v1/me", headers: bearer(proxy) });
  };
  expect((await ask(new X509Certificate(server.ca).fingerprint256)).data.id).toBe(key.id);
  expect((await ask("0".repeat(64))).body.message).toContain("pinned");
  expect((await ask("")).body.message).toContain("PANELGATE_CA_FILE");
});

test("a port demands its token, keeps it, and passes nothing off as whole", async () => {
  const seen = [];
  const standIn = http2.createServer().on("stream", (stream, headers) => {
    seen.push(headers);
    stream.on("error", () => {}).respond({ ":status": 200 });
    if (headers[":path"] === "/cut") stream.write("half", () => stream.session.destroy());
    else stream.end("whole");
  });
  await once(standIn.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void standIn.close());
  const proxy = await startProxy(["--port", "0"], {
    PANELGATE_URL: `http://127.0.0.1:${standIn.address().port}`,
  });
  const ask = (path, headers) => send({ url: proxy.address }, { path, headers });

  expect(proxy.address).toMatch(/^http:\/\/127\.0\.0\.1:/);
  for (const headers of [{}, bearer({ token: "wrong" }), bearer({ token: `${proxy.token}x` })])
    expect((await ask("/v1/me", headers)).status).toBe(401);
  const refused = await runProgram(GRPCURL, ["-plaintext", new URL(proxy.address).host, "list"]);
  expect(refused.stderr).toMatch(/Unauthenticated.*panelgate proxy/s);

  const session = http2.connect(proxy.address).on("error", () => {});
  const halfSent = session.request({ ":method": "POST", ":path": "/half", ...bearer(proxy) });
  await new Promise((resolve) => halfSent.on("error", () => {}).write("half", resolve));
  await new Promise((resolve) => session.ping(resolve));
  await once(halfSent.destroy(new Error("given up")), "close").catch(() => {});
  session.close();

  await expect(ask("/cut", bearer(proxy))).rejects.toThrow();
  expect(String((await ask("/whole", bearer(proxy))).bytes)).toBe("whole");
  expect(seen.map((headers) => headers[":path"])).toEqual(["/cut", "/whole"]);
  expect(JSON.stringify(seen)).not.toContain(proxy.token);
});

test("the proxy says when the server is down, and finds it again", async () => {
  await server.stop();
  await expect.poll(() => curl("/v1/me"), { timeout: 30_000 }).toContain("Cannot reach the server");
  await server.start({ port: String(server.port) });
  expect(await curl("/v1/me")).toContain(key.id);
});

// The manual's configuration, with only its ports and files replaced.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { makeCertificate } from "../../helpers/certificates.js";
import { cliFor } from "../../helpers/cli.js";
import { blockIn } from "../../helpers/manual.js";
import { reservePort } from "../../helpers/ports.js";
import { inCheckout, runProgram } from "../../helpers/programs.js";
import { useServer } from "../../helpers/server.js";
import { newNonce, send } from "../../helpers/wire.js";

const server = useServer({ flags: { plaintext: true, trustedProxies: "127.0.0.1" } });
const inData = (name) => join(server.dataDir, name);
const CONTENT = randomBytes(3_000_000);
let nginx, front;

beforeAll(async () => {
  const port = await reservePort();
  const { certificate, private_key } = await makeCertificate({ names: ["127.0.0.1"] });
  writeFileSync(inData("front.crt"), certificate);
  writeFileSync(inData("front.key"), private_key);
  const site = blockIn("behind-nginx.md", "The configuration")
    .replace(":3002", `:${server.port}`)
    .replace("listen 443", `listen 127.0.0.1:${port}`)
    .replaceAll("/etc/ssl/panel.example.com", inData("front"));
  const folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${inData(`nginx-${kind}`)};`,
  );
  writeFileSync(
    inData("nginx.conf"),
    `daemon off; master_process off; pid ${inData("nginx.pid")}; events {}
    http { access_log off; ${folders.join(" ")}\n${site} }`,
  );
  nginx = spawn("/usr/sbin/nginx", ["-e", "stderr", "-c", inData("nginx.conf")], { stdio: "inherit" });
  front = { url: `https://127.0.0.1:${port}`, ca: certificate };
  const isUp = () => send(front, { path: "/" }).catch(() => undefined);
  while (nginx.exitCode === null && !(await isUp())) await new Promise((resolve) => setTimeout(resolve, 50));

  writeFileSync(inData("up.bin"), CONTENT);
}, 120_000);
afterAll(() => nginx.kill() && once(nginx, "close"));

test("a file with an awkward name goes up and comes down on REST", async () => {
  const env = { PANELGATE_URL: front.url, PANELGATE_CA_FILE: inData("front.crt") };
  const cli = cliFor(server);
  await cli.json(["file", "upload", inData("up.bin"), "--target-path", "a ü+%41"], { env });
  await cli(["file", "download", "a ü+%41/up.bin", "-o", inData("down.bin")], { env });
  expect(readFileSync(inData("down.bin")).equals(CONTENT)).toBe(true);
});

test("the target arrives as it was signed, from the caller's own address", async () => {
  const key = await server.root.key({ ip_whitelist: ["127.0.0.2"] });
  const ask = (path, localAddress) => {
    const headers = { ...key.sign("GET", path, "", { nonce: newNonce() }), "x-forwarded-for": "127.0.0.2" };
    return send(front, { path, headers, localAddress });
  };
  expect((await ask("/v1/me", "127.0.0.2")).status).toBe(200);
  expect((await ask("/v1/me", "127.0.0.3")).reason).toBe("IP_NOT_ALLOWED");
  expect((await ask("/v1//%6de", "127.0.0.2")).reason).toBe("ROUTE_NOT_FOUND");
});

test.each(["grpc", "grpc-web", "connect"])("%s has its calls, streams and errors", async (protocol) => {
  const client = server.client(server.root, { ...front, protocol });
  const [path, content] = [`${protocol}.txt`, "x".repeat(2_000_000)];
  await client.file.writeFileContent({ path, content });
  const parts = [];
  for await (const { download } of client.file.downloadFile({ path })) parts.push(download.data);
  expect(Buffer.concat(parts).toString() === content).toBe(true);
  await expect(client.file.getFileContent({ path: "none" })).rejects.toThrow(/not.found/i);
});

test.each(["grpc", "connect"])("reflection answers on %s", async (protocol) => {
  const args = ["curl", "--cacert", inData("front.crt"), "--protocol", protocol, "--list-methods", front.url];
  expect((await runProgram(inCheckout("node_modules/.bin/buf"), args)).stdout).toContain("/ListDomains");
});

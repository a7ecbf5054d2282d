import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { services } from "../../../gen/services.js";
import { createDatabase } from "../../helpers/database.js";
import { scratchDataDir, serve } from "../../helpers/process.js";
import { inCheckout, installed, runProgram } from "../../helpers/programs.js";
import { useServer } from "../../helpers/server.js";
import { newNonce } from "../../helpers/wire.js";

const server = useServer();
const LIST = "panelgate.v1.DomainService/ListDomains";
const GRPCURL = installed(".tools/bin/grpcurl");

const trust = () => ["--cacert", join(server.dataDir, "tls.crt")];
const grpcurl = (flags, ...args) =>
  runProgram(GRPCURL, [...trust(), ...flags, `127.0.0.1:${server.port}`, ...args]);
const bufCurl = (...args) => runProgram(inCheckout("node_modules/.bin/buf"), ["curl", ...trust(), ...args]);

/** Flags that sign a call whose message is empty. */
const signing = (rpc) =>
  Object.entries(server.root.sign("POST", `/${rpc}`, "", { nonce: newNonce() })).flatMap(([name, value]) => [
    "-H",
    `${name}: ${value}`,
  ]);

test("grpcurl lists the services, and describes them with their comments", async () => {
  const names = Object.values(services).map(({ typeName }) => typeName);
  expect((await grpcurl([], "list")).stdout.split("\n")).toEqual(expect.arrayContaining(names));
  const { code, stdout } = await grpcurl([], "describe");
  expect(code).toBe(0);
  expect(stdout).toContain("// Lists domains, oldest first.");
  expect(stdout).toContain('"domains:read"');
});

test("grpcurl checks health, and makes a signed call", async () => {
  const { domain } = await server.root.domain();
  expect(JSON.parse((await grpcurl([], "grpc.health.v1.Health/Check")).stdout)).toEqual({
    status: "SERVING",
  });
  expect((await grpcurl(signing(LIST), LIST)).stdout).toContain(domain);
  expect((await grpcurl([], LIST)).stderr).toMatch(/Unauthenticated.*Missing API key/s);
});

test.each([
  ["grpc", "grpc-v1"],
  ["grpcweb", "grpc-v1alpha"],
  ["connect", "grpc-v1"],
])("buf curl makes a signed call on %s, with %s reflection", async (protocol, reflection) => {
  const { domain } = await server.root.domain();
  const flags = ["--protocol", protocol, "--reflect-protocol", reflection];
  expect(await bufCurl(...flags, ...signing(LIST), `${server.url}/${LIST}`)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(domain),
  });
});

test("buf curl lists the methods", async () => {
  expect((await bufCurl("--list-methods", server.url)).stdout).toContain(LIST);
});

test("SIGTERM ends a Watch, which is told why", async () => {
  const real = await serve(scratchDataDir(), ["--plaintext"], {
    PANELGATE_DATABASE_URL: await createDatabase(),
  });
  const watcher = spawn(GRPCURL, [
    "-plaintext",
    `127.0.0.1:${new URL(real.url).port}`,
    "grpc.health.v1.Health/Watch",
  ]);
  onTestFinished(() => watcher.kill());
  let output = "";
  for (const stream of [watcher.stdout, watcher.stderr]) stream.on("data", (chunk) => (output += chunk));
  await expect.poll(() => output, { timeout: 30_000 }).toContain('"SERVING"');

  const [{ code }] = await Promise.all([real.stop(), once(watcher, "close")]);
  expect(code).toBe(0);
  expect(output).toContain('"NOT_SERVING"');
  expect(output).toContain("The server is stopping");
});

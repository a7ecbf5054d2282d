import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { SIGNING, testCalls, variablesFor } from "../../client/conformance.js";
import { testExample } from "../../client/example.js";
import { relayTo } from "../../client/relay.js";
import { inCheckout, runProgram } from "../../helpers/programs.js";
import { useServer } from "../../helpers/server.js";
import { ALLOW_LOOPBACK } from "../../helpers/webhook-receiver.js";
import { runDriver, succeed } from "./sdk-programs.js";

const PYTHON = inCheckout(".tools/python/bin/python");

const server = useServer({ flags: ALLOW_LOOPBACK });
const scratch = (...parts) => join(server.dataDir, ...parts);
const withPackage = (variables) => ({ ...variables, PYTHONPATH: scratch("installed") });
const drive = (order, variables) =>
  runDriver([PYTHON, inCheckout("test/suites/interop/sdk-driver.py")], order, withPackage(variables));

// The tests use the package as pip installs it. It is built from a copy, to keep the checkout clean.
beforeAll(async () => {
  if (!existsSync(PYTHON)) throw new Error("The Python tools are missing: run .ci/install-sdk-tools");
  cpSync(inCheckout("sdk/python"), scratch("source"), { recursive: true });
  cpSync(inCheckout("sdk/python/example.py"), scratch("example.py"));
  const offline = ["--no-index", "--no-deps", "--no-build-isolation"];
  await succeed(PYTHON, [
    "-m",
    "pip",
    "install",
    ...offline,
    "--target",
    scratch("installed"),
    scratch("source"),
  ]);
});

describe("grpc", () => testCalls(server, drive));
describe("grpc.aio", () =>
  testCalls(server, (order, variables) => drive({ ...order, aio: true }, variables)));

testExample(server, (args, env) =>
  runProgram(PYTHON, [scratch("example.py"), ...args], { env: withPackage(env) }),
);

test("signs the vectors", async () => {
  expect(await drive(SIGNING, {})).toEqual(SIGNING.vectors.map(({ signature }) => signature));
});

test("a future is signed too", async () => {
  const order = { rpc: "Key.GetCurrentKey", request: {}, future: true };
  expect(await drive(order, variablesFor(server, server.root))).toMatchObject({
    replies: [{ role: "ROLE_ROOT" }],
  });
});

const AIO_PROGRAM = `
import asyncio, panelgate
from panelgate.v1.key_pb2 import GetCurrentKeyRequest
from panelgate.v1.key_pb2_grpc import KeyServiceStub

async def main():
    async with panelgate.aio.connect(retries=20) as channel:
        me = KeyServiceStub(channel).GetCurrentKey
        call = me(GetCurrentKeyRequest())
        print(len((await call.initial_metadata())["x-request-id"]) > 0, await call.code(), call.done())
        lost = me(GetCurrentKeyRequest())
        try:
            await asyncio.wait_for(lost, 0.5)
        except TimeoutError:
            print(lost.cancelled(), len(asyncio.all_tasks()))

asyncio.run(main())
`;

test("an aio call has its last attempt's metadata, and cancelling it ends its retries", async () => {
  const relay = await relayTo(server, { loses: (count) => count !== 2 });
  const env = withPackage({ ...variablesFor(server, server.root), PANELGATE_URL: relay.url });
  expect(await runProgram(PYTHON, ["-c", AIO_PROGRAM], { env })).toEqual({
    code: 0,
    stdout: "True StatusCode.OK True\nTrue 1\n",
    stderr: "",
  });
});

test("a channel's attributes do not print the secret", async () => {
  const program = "import panelgate; print(vars(panelgate.connect()))";
  const text = await succeed(PYTHON, ["-c", program], {
    env: withPackage(variablesFor(server, server.root)),
  });
  expect(text).toContain(server.root.apiKey);
  expect(text).not.toContain(server.root.apiSecret);
});

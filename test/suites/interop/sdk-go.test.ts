import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { SIGNING, testCalls, variablesFor } from "../../client/conformance.js";
import { testExample } from "../../client/example.js";
import { inCheckout, runProgram } from "../../helpers/programs.js";
import { useServer } from "../../helpers/server.js";
import { ALLOW_LOOPBACK } from "../../helpers/webhook-receiver.js";
import { runDriver, succeed } from "./sdk-programs.js";

const server = useServer({ flags: ALLOW_LOOPBACK });
const built = (name) => join(server.dataDir, "bin", name);
const drive = (order, variables) => runDriver([built("driver")], order, variables);

beforeAll(async () => {
  const build = ["build", "-ldflags=-s", "-o", built("/"), "./examples/...", "./internal/driver"];
  await succeed("go", build, { cwd: inCheckout("sdk/go") });
}, 400_000);

describe.each(["grpc-go", "connect-go"])("%s", (transport) => {
  testCalls(server, (order, variables) => drive({ ...order, transport }, variables));
  testExample(server, (args, env) => runProgram(built(transport.replace("-go", "")), args, { env }));
});

test.each(["connect-go GET", "connect-go gRPC"])("%s is signed too", async (transport) => {
  const { id } = await server.root.domain();
  const order = { transport, rpc: "Domain.GetDomain", request: { id }, gzip: true };
  expect(await drive(order, variablesFor(server, server.root))).toMatchObject({
    replies: [{ domain: { id } }],
  });
});

test("signs the vectors", async () => {
  expect(await drive(SIGNING, {})).toEqual(SIGNING.vectors.map(({ signature }) => signature));
});

test("neither fmt nor slog prints the secret", async () => {
  const text = await drive({ print: true }, variablesFor(server, server.root));
  expect(text).toContain(server.root.apiKey);
  expect(text).not.toContain(server.root.apiSecret);
});

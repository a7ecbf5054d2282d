// Clients that a user generates, with tools that we did not write.
import { randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { expect, test } from "vitest";
import { ownerOfLargeList, variablesFor } from "../../client/conformance.js";
import { blockIn } from "../../helpers/manual.js";
import { inCheckout } from "../../helpers/programs.js";
import { useServer } from "../../helpers/server.js";
import { send } from "../../helpers/wire.js";
import { succeed } from "./sdk-programs.js";

const TOOLS = [".tools/bin", ".tools/python/bin", "node_modules/.bin"].map((folder) => inCheckout(folder));

const server = useServer();

/** A new folder, and a way to run programs in it with the tools on the PATH. */
function projectFor(name, key) {
  const cwd = join(server.dataDir, name);
  mkdirSync(cwd);
  const env = { ...process.env, ...variablesFor(server, key), PATH: [...TOOLS, process.env.PATH].join(":") };
  return { cwd, run: (command, ...args) => succeed(command, args, { cwd, env }) };
}

test.each(["server", "checkout"])("the manual's buf generate works, from a %s", async (source) => {
  const { cwd, run } = projectFor(source, server.root);
  const [, checkout] = /From a checkout, write `(.*?)`/.exec(
    readFileSync(inCheckout("docs/sdks.md"), "utf8"),
  );
  const input =
    source === "server" ? "schema.binpb" : checkout.replaceAll("/path/to/panelgate", inCheckout());
  await run(
    "bash",
    "-ec",
    blockIn("sdks.md", "Another language").replace("generate schema.binpb", `generate ${input}`),
  );

  const stubs = readdirSync(inCheckout("proto/panelgate/v1")).map(
    (name) => `panelgate/v1/${name.replace(/proto$/, "pb.go")}`,
  );
  expect(readdirSync(join(cwd, "gen"), { recursive: true }).sort()).toEqual(
    ["panelgate", "panelgate/v1", ...stubs].sort(),
  );
});

test("a stock client receives a list of more than 4 MiB only with the manual's setting", async () => {
  const key = await ownerOfLargeList(server);
  const path = "/panelgate.v1.DomainService/ListDomains";
  function list(options) {
    const trust = grpc.credentials.createSsl(Buffer.from(server.ca));
    const client = new grpc.Client(`127.0.0.1:${server.port}`, trust, {
      "grpc.ssl_target_name_override": "localhost",
      ...options,
    });
    const metadata = new grpc.Metadata();
    for (const [name, value] of Object.entries(key.sign("POST", path))) metadata.set(name, String(value));
    const send = promisify(client.makeUnaryRequest).bind(client);
    return send(path, Buffer.from, Buffer.from, "", metadata).finally(() => client.close());
  }
  await expect(list({})).rejects.toMatchObject({ code: grpc.status.RESOURCE_EXHAUSTED });
  expect((await list({ "grpc.max_receive_message_length": -1 })).length).toBeGreaterThan(4 * 1024 * 1024);
});

const PROGRAM = `
import hashlib, hmac, os, ssl, time
from api import Client
from api.api.file_manager import download_file, list_files

def sign(request):
    timestamp = str(int(time.time()))
    text = request.method.encode() + request.url.raw_path + timestamp.encode()
    signature = hmac.new(os.environ["PANELGATE_API_SECRET"].encode(), text, hashlib.sha256).hexdigest()
    request.headers.update({"X-API-Key": os.environ["PANELGATE_API_KEY"], "X-Timestamp": timestamp, "X-Signature": signature})
    return request

trust = ssl.create_default_context(cafile=os.environ["PANELGATE_CA_FILE"])
client = Client(os.environ["PANELGATE_URL"], verify_ssl=trust, httpx_args={"auth": sign})
print(download_file.sync(client=client, path="a.bin").payload.read().hex())
error = download_file.sync(client=client, path="absent.bin")
print(type(error).__name__, error.reason)
print("a.bin" in [entry.name for entry in list_files.sync(client=client).data.files])
`;

test("a client from OpenAPI downloads, and has one model for errors", { timeout: 400_000 }, async () => {
  const tenant = await server.root.tenant();
  const content = randomBytes(100);
  await tenant.post("/v1/files/upload", { filename: "a.bin", file: content.toString("base64") });
  const { cwd, run } = projectFor("openapi", tenant);
  writeFileSync(join(cwd, "openapi.json"), (await send(server, { path: "/v1/openapi.json" })).bytes);
  writeFileSync(join(cwd, "config.json"), JSON.stringify({ post_hooks: [] }));
  const options = ["--meta=none", "--config=config.json", "--output-path=api", "--fail-on-warning"];
  await run("openapi-python-client", "generate", "--path=openapi.json", ...options);

  expect(await run("python", "-c", PROGRAM)).toBe(`${content.toString("hex")}\nError NOT_FOUND\nTrue\n`);
  const models = join(cwd, "api/models");
  const isError = (name) =>
    name.endsWith(".py") && readFileSync(join(models, name), "utf8").includes("reason: ErrorReason\n");
  expect(readdirSync(models).filter(isError)).toEqual(["error.py"]);
  expect(readdirSync(models).filter((name) => /_response_(4\d\d|default)/.test(name))).toEqual([]);
});

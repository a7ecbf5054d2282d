import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { create, createFileRegistry, fromBinary, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { beforeAll, describe, expect, test } from "vitest";
import { DiscoveryService } from "../../gen/panelgate/v1/discovery_pb.js";
import { describeEndpoints } from "../../src/contract/endpoints.js";
import { discoveryService } from "../../src/gateway/discovery/service.js";
import { createGateway } from "../../src/gateway/gateway.js";
import { apiFor, refused } from "../helpers/api.js";
import { useBareGateway } from "../helpers/gateway.js";
import { inCheckout, runProgram } from "../helpers/programs.js";
import { PROTOCOLS } from "../helpers/rpc-wire.js";
import { useServer } from "../helpers/server.js";
import { frame, send, sendHttp2 } from "../helpers/wire.js";

const buf = (...args) => runProgram(inCheckout("node_modules/.bin/buf"), args);

async function compileNotes(folder) {
  cpSync(inCheckout("proto/panelgate/v1/options.proto"), join(folder, "panelgate/v1/options.proto"));
  cpSync(inCheckout("test/gateway/notes.proto"), join(folder, "notes.proto"));
  const file = join(folder, "notes.binpb");
  expect(await buf("build", folder, "--as-file-descriptor-set", "--output", file)).toMatchObject({ code: 0 });
  const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, readFileSync(file)));
  return registry.getService("sample.v1.NoteService");
}

const installed = useServer();

describe("a gateway with a service of its own, and no module", () => {
  const bare = useBareGateway(installed);
  const target = { now: Date.now };
  const NoteService = {
    getNote({ title }, { caller, warn }) {
      if (title === "eggs") warn("This note is old");
      return { title, read_by: caller.account.username };
    },
  };
  let parts, getNote, reader, stranger;

  beforeAll(async () => {
    reader = apiFor(target, await installed.root.key({ scopes: ["server:read"] }).then(credentialsOf));
    stranger = apiFor(target, await installed.root.key({ scopes: ["dns:read"] }).then(credentialsOf));
    const core = await bare.takeOver();
    const { listener, url, address } = await bare.listen(core);
    target.url = url;
    const notes = await compileNotes(join(installed.dataDir, "proto"));
    const endpoints = describeEndpoints([notes, DiscoveryService]);
    [getNote] = endpoints;
    parts = { ...core, endpoints, address };
    const handlers = { NoteService, DiscoveryService: discoveryService(parts) };
    listener.open(createGateway({ ...parts, handlers }), undefined);
  });

  const credentialsOf = ({ apiKey, apiSecret }) => ({ apiKey, apiSecret });

  test("serves it on REST", async () => {
    expect((await reader.get("/v1/notes/milk")).data).toEqual({ title: "milk", read_by: "root" });
  });

  test("passes on its handler's warning", async () => {
    expect((await reader.get("/v1/notes/eggs")).body.warnings).toEqual(["This note is old"]);
  });

  test("serves it on gRPC", async () => {
    const { rpc, rpcPath: path } = getNote;
    const message = Buffer.from(toBinary(rpc.input, create(rpc.input, { title: "milk" })));
    const headers = { "content-type": "application/grpc", ...reader.sign("POST", path, message) };
    const { bytes } = await sendHttp2(target, { path, headers, body: frame(message) });
    expect(fromBinary(rpc.output, bytes.subarray(5))).toMatchObject({ title: "milk", readBy: "root" });
  });

  test.each(Object.keys(PROTOCOLS))("checks its scope on %s", async (protocol) => {
    const reason = await PROTOCOLS[protocol](target, getNote, stranger.sign);
    expect(reason).toBe("INSUFFICIENT_SCOPE");
  });

  test("serves and describes nothing about hosting", async () => {
    expect(await reader.get("/v1/domains")).toMatchObject(refused(404, "ROUTE_NOT_FOUND"));
    const paths = Object.keys((await send(target, { path: "/v1/openapi.json" })).body.paths);
    expect(paths).toContain("/v1/notes/{title}");
    expect(paths).not.toContain("/v1/domains");
    const { stdout } = await buf("curl", "--http2-prior-knowledge", "--list-methods", target.url);
    expect(stdout).toContain("sample.v1.NoteService/GetNote");
    expect(stdout).not.toContain("DomainService");
  });

  test("refuses to start without a handler", () => {
    expect(() => createGateway({ ...parts, handlers: { NoteService } })).toThrow(
      /DiscoveryService\/\w+ has no handler/,
    );
  });
});

import { Code } from "@connectrpc/connect";
import * as grpc from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import { detailOf } from "../../../src/client/index.js";
import { ENDPOINTS } from "../../../src/contract/api.js";
import { unique } from "../../helpers/api.js";
import { PROTOCOLS } from "../../helpers/rpc-wire.js";
import { useServer } from "../../helpers/server.js";
import { frame, send, sendHttp2 } from "../../helpers/wire.js";

const server = useServer({ flags: { plaintext: true } });
const CREATE = "/panelgate.v1.DomainService/CreateDomain";
const NOTHING = Buffer.alloc(0);
const failureOf = (call) => call.catch((error) => error);

test("a conflict of state is a failed precondition, and still a 409 on REST", async () => {
  const { id } = await server.root.plan();
  await server.root.account({ plan_id: id });
  const error = await failureOf(server.client(server.root, { protocol: "grpc" }).plan.deletePlan({ id }));
  expect([error.code, detailOf(error).reason]).toEqual([Code.FailedPrecondition, "CONFLICT"]);
  expect((await server.root.delete(`/v1/plans/${id}`)).status).toBe(409);
});

test("a lost race is aborted, since a repeat may pass", async () => {
  await server.sql(`
    create function clash() returns trigger language plpgsql as $$ begin raise deadlock_detected; end $$;
    create trigger clash before insert on plans execute function clash()`);
  onTestFinished(() => server.sql("drop function clash cascade"));
  const error = await failureOf(server.client(server.root).plan.createPlan({ name: unique("p") }));
  expect([error.code, detailOf(error).reason]).toEqual([Code.Aborted, "CONFLICT"]);
});

test.each([{ protocol: "grpc" }, { protocol: "grpc", json: true }, { protocol: "connect", json: true }])(
  "a field at fault has its name from the proto file with %j, in our own detail first",
  async (options) => {
    const { domain } = server.client(server.root, options);
    const error = await failureOf(domain.createDomain({ name: "a.com", userId: "7" }));
    expect(detailOf(error)).toMatchObject({ field: "user_id", details: expect.stringMatching(/^user_id /) });
    expect(error.details.map(({ type }) => type)).toEqual([
      "panelgate.v1.ErrorDetail",
      "google.rpc.ErrorInfo",
      "google.rpc.BadRequest",
    ]);
  },
);

test("grpc-js shows a message as it was written", async () => {
  const options = { "grpc.enable_http_proxy": 0 };
  const client = new grpc.Client(`127.0.0.1:${server.port}`, grpc.credentials.createInsecure(), options);
  onTestFinished(() => client.close());
  const same = (bytes) => bytes;
  const textOf = (path, message) => {
    const metadata = grpc.Metadata.fromHttp2Headers(server.root.sign("POST", path, message));
    return new Promise((resolve) =>
      client.makeUnaryRequest(path, same, same, message, metadata, (error) => resolve(error.details)),
    );
  };
  const name = "é:/,%3A#+";
  const message = Buffer.concat([Buffer.from([10, Buffer.byteLength(name)]), Buffer.from(name)]);
  expect(await textOf(CREATE, message)).toBe((await server.root.post("/v1/domains", { name })).body.message);
  expect(await textOf(`${CREATE}s`, NOTHING)).toBe("Route not found: This server has no such RPC");
});

test("an unknown RPC has a detail on every protocol", async () => {
  const [unary, streaming] = ["unary", "server_streaming"].map((kind) => ({
    ...ENDPOINTS.find(({ rpc }) => rpc.methodKind === kind),
    rpcPath: "/panelgate.v1.DomainService/Nothing",
  }));
  for (const [name, reasonFor] of Object.entries(PROTOCOLS).filter(([name]) => name !== "rest"))
    for (const endpoint of [unary, streaming])
      expect(await reasonFor(server, endpoint, server.root.sign), name).toBe("ROUTE_NOT_FOUND");
});

test("an unknown compression is unimplemented, and the reply lists the known ones", async () => {
  const signed = server.root.sign("POST", CREATE, "{}");
  const overGrpc = await sendHttp2(server, {
    path: CREATE,
    headers: { "content-type": "application/grpc+json", "grpc-encoding": "zstd", ...signed },
    body: frame(Buffer.from("{}"), 1),
  });
  expect([overGrpc.trailers["grpc-status"], overGrpc.headers["grpc-accept-encoding"]]).toEqual([
    "12",
    "gzip,deflate,br",
  ]);
  const headers = { "content-type": "application/json", "content-encoding": "zstd", ...signed };
  expect(await send(server, { method: "POST", path: CREATE, headers, body: "{}" })).toMatchObject({
    body: { code: "unimplemented" },
    headers: { "accept-encoding": "gzip,deflate,br" },
  });
});

test.each([CREATE, "/grpc.health.v1.Health/Check"])(
  "a 415 and a 405 of %s say what to send",
  async (path) => {
    const headers = { "content-type": "application/x-www-form-urlencoded" };
    expect(await send(server, { method: "POST", path, headers, body: "{}" })).toMatchObject({
      status: 415,
      body: { message: expect.stringMatching(/one of application\/json, .* not "application\/x-www-form/) },
    });
    expect(await send(server, { method: "PUT", path })).toMatchObject({
      status: 405,
      headers: { allow: "POST" },
      body: { message: expect.stringContaining("takes POST") },
    });
  },
);

import { setTimeout as sleep } from "node:timers/promises";
import { fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { Code, createClient } from "@connectrpc/connect";
import { createWritableIterable } from "@connectrpc/connect/protocol";
import { createConnectTransport, createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";
import { describe, expect, inject, onTestFinished, test } from "vitest";
import {
  Health,
  HealthCheckResponse_ServingStatus as Status,
} from "../../../gen/grpc/health/v1/health_pb.js";
import { ServerReflection } from "../../../gen/grpc/reflection/v1/reflection_pb.js";
import { ServerReflection as OlderReflection } from "../../../gen/grpc/reflection/v1alpha/reflection_pb.js";
import { services } from "../../../gen/services.js";
import { MAX_QUESTIONS } from "../../../src/gateway/discovery/grpc-reflection.js";
import { MAX_STREAMS_PER_ADDRESS } from "../../../src/gateway/discovery/grpc-services.js";
import { HOUR } from "../../../src/support/time.js";
import { query } from "../../helpers/database.js";
import { useServer } from "../../helpers/server.js";
import { open, send, sendHttp2 } from "../../helpers/wire.js";

// With this drain, a stream that held up a stop would time its test out.
const server = useServer({ timeouts: { drain: HOUR, linger: 200 } });

function clientOf(service, target = server) {
  const sessionManager = new Http2SessionManager(target.url, {}, { ca: target.ca });
  onTestFinished(() => sessionManager.abort());
  return createClient(service, createGrpcTransport({ baseUrl: target.url, sessionManager }));
}

/** Opens a reflection stream, and returns a function that asks one question and waits for its answer. */
function converse(service = ServerReflection, target = server) {
  const questions = createWritableIterable();
  const answers = clientOf(service, target).serverReflectionInfo(questions)[Symbol.asyncIterator]();
  const next = async () => (await answers.next()).value.messageResponse.value;
  function ask(kind, value = "") {
    questions.write({ messageRequest: { case: kind, value } }).catch(() => {});
    return next();
  }
  return Object.assign(ask, { next });
}

function watch(service = "", client = clientOf(Health), options = {}) {
  const replies = client.watch({ service }, options)[Symbol.asyncIterator]();
  return async () => (await replies.next()).value.status;
}

const filesIn = ({ fileDescriptorProto }) =>
  fileDescriptorProto.map((bytes) => fromBinary(FileDescriptorProtoSchema, bytes));

describe.each([ServerReflection, OlderReflection])("$typeName", (service) => {
  test("lists every service, and describes each with its imports and comments", async () => {
    const ask = converse(service);
    const listed = (await ask("listServices")).service.map(({ name }) => name);
    expect(listed).toEqual(
      expect.arrayContaining([...Object.values(services), Health].map((each) => each.typeName)),
    );

    const files = new Map();
    for (const name of listed) {
      const [file, ...imports] = filesIn(await ask("fileContainingSymbol", name));
      expect(imports.filter((each) => files.has(each.name))).toEqual([]);
      for (const each of [file, ...imports]) files.set(each.name, each);
      expect(file.service.map((each) => `${file.package}.${each.name}`)).toContain(name);
      const needed = [file, ...imports].flatMap(({ dependency }) => dependency);
      expect([...files.keys()]).toEqual(expect.arrayContaining(needed));
      expect(file.sourceCodeInfo.location.some(({ leadingComments }) => leadingComments)).toBe(true);
    }
  });
});

describe("reflection", () => {
  test("finds files, members and extensions, and goes on after what it cannot find", async () => {
    const ask = converse();
    const fileFor = async (...question) => filesIn(await ask(...question))[0].name;
    const options = "google.protobuf.MethodOptions";
    for (const question of [
      ["fileByFilename", "none.proto"],
      ["fileContainingSymbol", "panelgate.v1.DomainService.None"],
      ["fileContainingExtension", { containingType: options, extensionNumber: 1 }],
      ["allExtensionNumbersOfType", "None"],
    ]) {
      expect(await ask(...question)).toMatchObject({ errorCode: Code.NotFound });
    }
    const domain = "panelgate/v1/domain.proto";
    expect(await fileFor("fileByFilename", domain)).toBe(domain);
    expect(await fileFor("fileContainingSymbol", "panelgate.v1.DomainService.GetDomain")).toBe(domain);
    expect(await fileFor("fileContainingSymbol", "panelgate.v1.Domain.user_id")).toBe(domain);
    expect((await ask("allExtensionNumbersOfType", options)).extensionNumber).toContain(53002);
    expect(
      await fileFor("fileContainingExtension", { containingType: options, extensionNumber: 53002 }),
    ).toBe("panelgate/v1/options.proto");
  });

  test("keeps listening after a pause that would end any other request's body", async () => {
    const ask = converse();
    await ask("listServices");
    await sleep(500);
    expect((await ask("listServices")).service).not.toEqual([]);
  });

  test("refuses a large message, an empty one, and too many", async () => {
    await expect(converse()("fileByFilename", "x".repeat(5000))).rejects.toMatchObject({
      code: Code.ResourceExhausted,
    });
    await expect(converse()(undefined)).rejects.toMatchObject({ code: Code.InvalidArgument });
    const ask = converse();
    for (let count = 0; count < MAX_QUESTIONS; count++) await ask("fileByFilename", "none");
    await expect(ask("listServices")).rejects.toThrow(/500 questions/);
  });

  test("answers a request with no body, and one on HTTP/1.1", async () => {
    const request = {
      method: "POST",
      path: `/${ServerReflection.typeName}/ServerReflectionInfo`,
      headers: { "content-type": "application/grpc" },
    };
    expect((await sendHttp2(server, request)).trailers["grpc-status"]).toBe("0");
    expect((await send(server, { ...request, body: "x" })).status).toBe(505);
  });
});

describe("health", () => {
  test("knows the server and its services, and no others", async () => {
    const health = clientOf(Health);
    expect((await health.check({})).status).toBe(Status.SERVING);
    expect((await health.check({ service: "panelgate.v1.DomainService" })).status).toBe(Status.SERVING);
    await expect(health.check({ service: "none" })).rejects.toMatchObject({ code: Code.NotFound });
    expect(await watch("none")()).toBe(Status.SERVICE_UNKNOWN);
  });

  test.each([
    ["json", "{}", 200, { status: "SERVING" }],
    ["json", "{", 400, { code: "invalid_argument" }],
    ["proto", "zzz", 400, { code: "invalid_argument" }],
  ])("answers a plain POST of %s %s with %i", async (format, sent, status, body) => {
    const headers = { "content-type": `application/${format}` };
    const request = { method: "POST", path: "/grpc.health.v1.Health/Check", headers, body: sent };
    expect(await send(server, request)).toMatchObject({ status, body });
  });

  test("follows the database down and up", async () => {
    const name = new URL(server.databaseUrl).pathname.slice(1);
    const allow = (flag) => query(inject("postgresUrl"), `alter database ${name} allow_connections ${flag}`);
    const next = watch();
    expect(await next()).toBe(Status.SERVING);
    await allow(false);
    await query(
      inject("postgresUrl"),
      "select pg_terminate_backend(pid) from pg_stat_activity where datname = $1",
      [name],
    );
    expect(await next()).toBe(Status.NOT_SERVING);
    expect((await clientOf(Health).check({})).status).toBe(Status.NOT_SERVING);
    await allow(true);
    expect(await next()).toBe(Status.SERVING);
    // Background work has met the outage too.
    server.takeErrors();
  });

  test.each(["gRPC", "Connect on HTTP/1.1"])(
    "limits one address's streams on %s, until they close",
    async (kind) => {
      await server.restart();
      const overHttp1 = createConnectTransport({
        baseUrl: server.url,
        httpVersion: "1.1",
        nodeOptions: { ca: server.ca },
      });
      const health = kind === "gRPC" ? clientOf(Health) : createClient(Health, overHttp1);
      const leaving = Array.from({ length: MAX_STREAMS_PER_ADDRESS }, () => new AbortController());
      await Promise.all(leaving.map(({ signal }) => watch("", health, { signal })()));

      await expect(watch()()).rejects.toMatchObject({ code: Code.ResourceExhausted });
      expect((await health.check({})).status).toBe(Status.SERVING);
      for (const controller of leaving) controller.abort();
      await expect.poll(() => watch()(), { timeout: 30_000 }).toBe(Status.SERVING);
    },
  );
});

test("a stop tells watchers, and ends their streams and reflection's", async () => {
  const [next, ask] = [watch(), converse()];
  await Promise.all([next(), ask("listServices")]);
  const restarted = server.restart();
  expect(await next()).toBe(Status.NOT_SERVING);
  await expect(next()).rejects.toMatchObject({
    code: Code.Unavailable,
    rawMessage: "The server is stopping",
  });
  await expect(ask.next()).rejects.toMatchObject({ code: Code.Unavailable });
  await restarted;
});

describe("with short timeouts", () => {
  const hasty = useServer({ timeouts: { idle: 2000, silence: 1000 } });

  test("a reflection stream ends by itself", async () => {
    const ask = converse(ServerReflection, hasty);
    await expect(ask("listServices").then(ask.next)).rejects.toThrow(/open too long/);
  });

  test("a Watch whose request never ends is refused", async () => {
    const headers = { "content-type": "application/connect+json" };
    const { request, response } = open(hasty, {
      method: "POST",
      path: "/grpc.health.v1.Health/Watch",
      headers,
    });
    request.write("\0");
    expect((await response).bytes.toString()).toContain("open too long");
    request.destroy();
  });
});

import { once } from "node:events";
import { connect } from "node:net";
import { connect as connectTls } from "node:tls";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { Code } from "@connectrpc/connect";
import * as grpc from "@grpc/grpc-js";
import { describe, expect, test } from "vitest";
import {
  CreateDomainRequestSchema,
  CreateDomainResponseSchema,
  WebServer,
} from "../../../gen/panelgate/v1/domain_pb.js";
import { Tier } from "../../../gen/panelgate/v1/key_pb.js";
import { reasonOf } from "../../../src/client/index.js";
import { unique } from "../../helpers/api.js";
import { grpcDetail } from "../../helpers/rpc-wire.js";
import { useServer } from "../../helpers/server.js";
import { frame, send, sendHttp2 } from "../../helpers/wire.js";

const CREATE_DOMAIN = "/panelgate.v1.DomainService/CreateDomain";

describe.each([
  ["TLS", {}],
  ["plain text", { plaintext: true }],
])("over %s", (_, flags) => {
  const server = useServer({ flags });

  test.each([
    { protocol: "connect" },
    { protocol: "connect", json: true, gzip: true },
    { protocol: "connect", useHttpGet: true },
    { protocol: "connect", useHttpGet: true, json: true },
    { protocol: "grpc" },
    { protocol: "grpc", gzip: true },
    { protocol: "grpc", json: true },
    { protocol: "grpc-web", gzip: true },
  ])("the typed client works with %j", async (options) => {
    const client = server.client(server.root, options);
    const name = `${unique("d")}.com`;
    const { domain } = await client.domain.createDomain({ name, webServer: WebServer.APACHE });
    expect((await client.domain.getDomain({ id: domain.id })).domain).toMatchObject({
      domainName: name,
      webServer: WebServer.APACHE,
    });
    expect((await client.domain.listDomains({})).domains).toContainEqual(domain);

    const description = "é".repeat(1500);
    const { plan } = await client.plan.createPlan({
      name,
      settings: { description, maxDomains: 0, ioReadBps: 2n ** 40n },
    });
    expect(plan.settings).toMatchObject({
      description,
      maxDomains: 0,
      maxDatabases: -1,
      ioReadBps: 2n ** 40n,
    });

    const { key } = await client.key.createKey({ name, scopes: ["dns:read"], ipWhitelist: ["::1"] });
    const { key: edited } = await client.key.updateKey({
      id: key.id,
      ipWhitelist: { values: [] },
      rateLimitTier: Tier.BUSINESS,
    });
    expect(edited).toMatchObject({ ipWhitelist: [], scopes: ["dns:read"], rateLimitTier: Tier.BUSINESS });

    const error = await client.domain.createDomain({ name }).catch((thrown) => thrown);
    expect([error.code, reasonOf(error)]).toEqual([Code.AlreadyExists, "ALREADY_EXISTS"]);
  });

  test("REST answers on HTTP/1.1 and HTTP/2, with and without the prefix", async () => {
    for (const transport of [send, sendHttp2]) {
      for (const prefix of ["", "/api/external"]) {
        const me = await transport(server, {
          method: "GET",
          path: `${prefix}/v1/me`,
          headers: server.root.sign("GET", "/v1/me"),
        });
        expect(me.data.role).toBe("ROOT");
        const health = await transport(server, { method: "GET", path: `${prefix}/health` });
        expect(health.body).toEqual({
          status: "ok",
          version: expect.any(String),
          timestamp: expect.any(String),
          redis: "unused",
        });
      }
      expect((await transport(server, { method: "HEAD", path: "/health" })).status).toBe(200);
    }
  });

  test("grpc-js, which shares no code with the server, creates a domain and reads a refusal", async () => {
    const credentials = server.ca
      ? grpc.credentials.createSsl(Buffer.from(server.ca))
      : grpc.credentials.createInsecure();
    const options = { "grpc.ssl_target_name_override": "localhost", "grpc.enable_http_proxy": 0 };
    const client = new grpc.Client(`127.0.0.1:${server.port}`, credentials, options);
    const bytes = Buffer.from(
      toBinary(CreateDomainRequestSchema, create(CreateDomainRequestSchema, { name: "grpc.example.com" })),
    );
    const call = (path) =>
      new Promise((resolve) => {
        const metadata = grpc.Metadata.fromHttp2Headers(server.root.sign("POST", path, bytes));
        const read = (reply) => fromBinary(CreateDomainResponseSchema, reply);
        client.makeUnaryRequest(
          path,
          (same) => same,
          read,
          bytes,
          metadata,
          (error, reply) => resolve(error ?? reply),
        );
      });
    expect((await call(CREATE_DOMAIN)).domain.domain).toBe("grpc.example.com");
    const error = await call(CREATE_DOMAIN);
    const detail = grpcDetail(error.metadata.get("grpc-status-details-bin")[0].toString("base64"));
    expect([error.code, detail.reason]).toEqual([grpc.status.ALREADY_EXISTS, "ALREADY_EXISTS"]);
    expect((await call("/panelgate.v1.DomainService/Nothing")).code).toBe(grpc.status.UNIMPLEMENTED);
    client.close();
  });
});

describe("details", () => {
  const server = useServer();
  const json = { headers: { "content-type": "application/json" } };

  test("plain HTTP on the TLS port is told to use HTTPS", async () => {
    const { status, body } = await send({ url: `http://127.0.0.1:${server.port}` }, { path: "/v1/me" });
    expect([status, body.details]).toEqual([400, expect.stringContaining("HTTPS")]);
  });

  test("Connect JSON never drops an enum that it does not know", async () => {
    const post = (environment) =>
      server.root.post(
        "/panelgate.v1.KeyService/CreateKey",
        { name: "k", preset: "PRESET_STANDARD", environment },
        json,
      );
    expect((await post("test")).body.key.environment).toBe("ENVIRONMENT_TEST");
    expect((await post("sandbox")).body).toMatchObject({
      code: "invalid_argument",
      message: expect.stringContaining("environment"),
    });
  });

  test("the signed bytes are those sent, and not a re-encoding", async () => {
    const message = Buffer.concat([
      Buffer.from("a00601", "hex"),
      Buffer.from("\x0a\x07one.org\x0a\x07two.org", "latin1"),
    ]);
    const headers = {
      "content-type": "application/grpc",
      ...server.root.sign("POST", CREATE_DOMAIN, message),
    };
    const { bytes } = await sendHttp2(server, {
      path: `/api/external${CREATE_DOMAIN}`,
      headers,
      body: frame(message),
    });
    expect(fromBinary(CreateDomainResponseSchema, bytes.subarray(5)).domain.domain).toBe("two.org");
  });

  test("a typed error carries the field and the request's id", async () => {
    const headers = { "content-type": "application/grpc", ...server.root.sign("POST", CREATE_DOMAIN, "") };
    const { trailers } = await sendHttp2(server, {
      path: CREATE_DOMAIN,
      headers,
      body: frame(Buffer.alloc(0)),
    });
    expect(grpcDetail(trailers["grpc-status-details-bin"])).toMatchObject({
      field: "name",
      requestId: trailers["x-request-id"],
    });
  });

  test("an unknown path is a 404, and another method a 405", async () => {
    expect((await send(server, { path: "/v1/nothing" })).body).toMatchObject({
      code: "NOT_FOUND",
      reason: "ROUTE_NOT_FOUND",
    });
    expect(await server.root.put("/v1/domains", {})).toMatchObject({
      status: 405,
      headers: { allow: "GET, POST" },
    });
    expect((await server.root.get("/v1/domains/7")).status).toBe(404);
  });

  test("a request may follow a large reply that is still leaving", async () => {
    const user_id = (await server.root.account()).id;
    await server.root.put("/v1/files/content", { user_id, path: "big", content: "a".repeat(12e6) });
    const request = (method, path, body, connection) => {
      const headers = {
        host: "a",
        "content-length": body.length,
        connection,
        ...server.root.sign(method, path, body),
      };
      const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
      return `${method} ${path} HTTP/1.1\r\n${lines.join("")}\r\n${body}`;
    };
    const socket = connectTls({ host: "127.0.0.1", port: server.port, ca: server.ca });
    socket.write(request("GET", `/v1/files/content?user_id=${user_id}&path=big`, "", "keep-alive"));
    await once(socket, "readable");
    socket.write(request("POST", "/v1/plans", '{"name":"next"}'.padEnd(400_000), "close"));
    // By the end of another call, the server has seen it.
    await server.root.get("/v1/plans");
    const replies = Buffer.concat(await socket.toArray()).toString();
    expect(replies.match(/HTTP\/1.1 \d+/g)).toEqual(["HTTP/1.1 200", "HTTP/1.1 201"]);
  });

  test("a connection that sends nothing does not hold up a stop", async () => {
    const socket = connect(server.port, "127.0.0.1").resume();
    await once(socket, "connect");
    await server.restart();
    expect(socket.destroyed).toBe(true);
  });
});

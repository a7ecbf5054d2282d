import { once } from "node:events";
import { connect } from "node:tls";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { refused } from "../../helpers/api.js";
import { grpcDetail } from "../../helpers/rpc-wire.js";
import { useServer } from "../../helpers/server.js";
import { frame, open, send, sendHttp2 } from "../../helpers/wire.js";

const server = useServer({ timeouts: { headers: 1000, silence: 1000 } });
const MIB = 1024 * 1024;
const postPlan = (body, headers) => server.root.post("/v1/plans", body, { headers });
const malformed = (cause) => ({
  status: 400,
  body: { reason: "MALFORMED_REQUEST", details: expect.stringContaining(cause) },
});
const TOO_LARGE = {
  status: 413,
  body: { code: "PAYLOAD_TOO_LARGE", details: expect.stringContaining("1 MiB") },
};

async function sendRaw(text) {
  const socket = connect({ host: "127.0.0.1", port: server.port, ca: server.ca });
  await once(socket, "secureConnect");
  socket.write(text);
  return Buffer.concat(await socket.toArray()).toString();
}

describe("JSON as people send it", () => {
  const json = '{\r\n  "name": "Café €"\r\n}\r\n';
  test.each([
    ["a byte-order mark and CRLF", Buffer.from(`\ufeff${json}`), "application/json"],
    ["UTF-16 with a mark", Buffer.from(`\ufeff${json}`, "utf16le"), "application/json"],
    ["big-endian UTF-16", Buffer.from(`\ufeff${json}`, "utf16le").swap16(), "application/json"],
    [
      "a declared code page",
      Buffer.from(json.replace("€", "\x80"), "latin1"),
      'application/json; charset="Windows-1252"',
    ],
    ["curl's default type", Buffer.from(json), "application/x-www-form-urlencoded"],
  ])("%s", async (_, body, type) =>
    expect((await postPlan(body, { "content-type": type })).data.name).toBe("Café €"),
  );

  test.each([
    [Buffer.from('{"name":"Caf\xe9"}', "latin1"), "application/json", "not valid utf-8"],
    [Buffer.from('{"name":"a"}', "utf16le"), "application/json", "UTF-16"],
    ["{}", "application/json; charset=ebcdic", "ebcdic"],
    ['{"name":"a",}', "application/json", "at character 13"],
    ['"text"', "application/json", "JSON object"],
    ["[1]", "application/json", "JSON object"],
    ["null", "application/json", "JSON object"],
    [`{"a":${"[".repeat(32)}${"]".repeat(32)}}`, "application/json", "32 levels"],
    ["[".repeat(500_000), "application/json", "32 levels"],
  ])("case %# is refused with its cause", async (body, type, cause) => {
    expect(await postPlan(body, { "content-type": type })).toMatchObject(malformed(cause));
  });

  test("32 levels, brackets in text and __proto__ are harmless", async () => {
    const body = `{"name":"${"[".repeat(40)}\\"","__proto__":{"max_domains":1},"a":${"[".repeat(31)}${"]".repeat(31)}}`;
    expect((await postPlan(body)).data).toMatchObject({ name: `${"[".repeat(40)}"`, max_domains: -1 });
  });
});

test("bad percent-encoding is a 400", async () => {
  for (const path of ["/v1/domains/%zz", "/v1/domains?limit=%e9"])
    expect(await server.root.get(path)).toMatchObject(malformed("percent"));
});

describe("size", () => {
  test("a body may be 1 MiB and no more", async () => {
    expect((await postPlan('{"name":"big"}'.padEnd(MIB))).status).toBe(201);
    expect(await postPlan('{"name":"big"}'.padEnd(MIB + 1))).toMatchObject(TOO_LARGE);
    const headers = server.root.sign("POST", "/v1/plans");
    expect(
      await sendHttp2(server, { path: "/v1/plans", headers, body: Buffer.alloc(3 * MIB) }),
    ).toMatchObject(TOO_LARGE);
  });

  test("a declared or a chunked excess is refused before the body ends", async () => {
    for (const [extra, sent] of [
      [{ "content-length": 10 ** 10 }, 1],
      [{}, MIB + 1],
    ]) {
      const headers = { ...server.root.sign("POST", "/v1/plans"), ...extra };
      const { request, response } = open(server, { method: "POST", path: "/v1/plans", headers });
      request.write(Buffer.alloc(sent));
      expect(await response).toMatchObject(TOO_LARGE);
      request.destroy();
    }
  });

  test("so is a compression bomb", async () => {
    expect(await postPlan(gzipSync(Buffer.alloc(50 * MIB)), { "content-encoding": "gzip" })).toMatchObject(
      TOO_LARGE,
    );
    expect(await postPlan("plain", { "content-encoding": "gzip" })).toMatchObject(malformed("gzip"));
    expect(await postPlan("plain", { "content-encoding": "lzma" })).toMatchObject(malformed("lzma"));
  });

  test("headers may be 16 KiB", async () => {
    for (const transport of [send, sendHttp2]) {
      const withPadding = (size) =>
        transport(server, { method: "GET", path: "/health", headers: { "x-pad": "a".repeat(size) } });
      expect((await withPadding(15_000)).status).toBe(200);
      expect(await withPadding(17_000)).toMatchObject({
        status: 431,
        body: { details: expect.stringContaining("16 KiB") },
      });
    }
  });
});

describe("time", () => {
  test("headers that stop are refused", async () => {
    expect(await sendRaw("GET /health HTTP/1.1\r\nHost: a\r\n")).toMatch(/^HTTP\/1.1 408.*REQUEST_TIMEOUT/s);
  });

  test("a body that stops is refused", async () => {
    const { request, response } = open(server, {
      method: "POST",
      path: "/v1/plans",
      headers: server.root.sign("POST", "/v1/plans"),
    });
    request.write("{");
    expect(await response).toMatchObject(refused(408, "REQUEST_TIMEOUT"));
    request.destroy();
  });

  test("an HTTP/2 connection with no request is closed", async () => {
    const socket = connect({ host: "127.0.0.1", port: server.port, ca: server.ca, ALPNProtocols: ["h2"] });
    await once(socket.resume(), "close");
    expect(socket.alpnProtocol).toBe("h2");
  });
});

test("what is not HTTP gets a 400", async () => {
  expect(await sendRaw("hello\r\n\r\n")).toMatch(/^HTTP\/1.1 400.*MALFORMED_REQUEST/s);
});

const message = Buffer.from("\x0a\x07one.com", "latin1");
test.each([
  ["no frame", Buffer.alloc(0), message, "MALFORMED_REQUEST"],
  ["a cut frame", frame(message).subarray(0, 9), message, "MALFORMED_REQUEST"],
  ["a second, unsigned frame", Buffer.concat([frame(message), frame(message)]), message, "MALFORMED_REQUEST"],
  ["unknown flags", frame(message, 8), message, "MALFORMED_REQUEST"],
  ["a frame that claims 4 GiB", Buffer.from("00ffffffff00", "hex"), message, "PAYLOAD_TOO_LARGE"],
  ["a bomb", frame(gzipSync(Buffer.alloc(2 * MIB)), 1), message, "PAYLOAD_TOO_LARGE"],
  [
    "bytes that are no message",
    frame(Buffer.from("0aff", "hex")),
    Buffer.from("0aff", "hex"),
    "MALFORMED_REQUEST",
  ],
  [
    "an unknown enum number",
    frame(Buffer.from([...message, 0x20, 99])),
    Buffer.from([...message, 0x20, 99]),
    "INVALID_FIELD",
  ],
])("gRPC with %s", async (_, body, signed, reason) => {
  const path = "/panelgate.v1.DomainService/CreateDomain";
  const headers = {
    "content-type": "application/grpc",
    "grpc-encoding": "gzip",
    ...server.root.sign("POST", path, signed),
  };
  const { trailers } = await sendHttp2(server, { path, headers, body });
  expect(grpcDetail(trailers["grpc-status-details-bin"]).reason).toBe(reason);
});

test("an empty HTTP/2 body that ends while its key is being looked up is read as empty", async () => {
  const key = await server.root.key();
  const path = "/panelgate.v1.KeyService/GetCurrentKey";
  const slowDown = server.sql("do $$ begin lock table api_keys; perform pg_sleep(0.5); end $$");
  await expect
    .poll(
      async () =>
        (
          await server.sql(
            "select from pg_stat_activity where wait_event = 'PgSleep' and datname = current_database()",
          )
        ).length,
    )
    .toBe(1);
  const headers = { "content-type": "application/proto", ...key.sign("POST", path) };
  expect((await sendHttp2(server, { path, headers, body: "" })).status).toBe(200);
  await slowDown;
});

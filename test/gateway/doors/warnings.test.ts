import { create, toBinary } from "@bufbuild/protobuf";
import { expect, test } from "vitest";
import { CreateKeyRequestSchema } from "../../../gen/panelgate/v1/key_pb.js";
import { invalid, unique } from "../../helpers/api.js";
import { cliFor } from "../../helpers/cli.js";
import { signedIn } from "../../helpers/console.js";
import { useServer } from "../../helpers/server.js";
import { frame, sendHttp2 } from "../../helpers/wire.js";

const server = useServer();
const CREATE_KEY = "/panelgate.v1.KeyService/CreateKey";
const TERMS = { name: "warned", scopes: ["dns:read"] };
const AS_JSON = { headers: { "content-type": "application/json" } };

const ignored = (...names) => names.map((name) => `Unknown field ${JSON.stringify(name)} was ignored`);
const inHeader = ({ headers }) => JSON.parse(headers["x-warnings"]);

test("REST names what it ignored in a body or a query, and otherwise has no warnings", async () => {
  const made = await server.root.post("/v1/api-keys?__proto__=1", { ...TERMS, colour: "red" });
  expect(made).toMatchObject({ status: 201, body: { warnings: ignored("colour", "__proto__") } });
  expect((await server.root.get("/v1/plans?limit=1&&sort=name")).body.warnings).toEqual(ignored("sort"));
  const removed = await server.root.delete(`/v1/api-keys/${made.data.id}`, { force: true });
  expect(removed.body.warnings).toEqual([expect.stringContaining("The body was ignored")]);

  const clean = await server.root.post("/v1/api-keys", { ...TERMS, ipWhitelist: "192.0.2.1\n2001:DB8::1" });
  expect(clean.data.ip_whitelist).toEqual(["192.0.2.1", "2001:db8::1"]);
  expect([clean.body.warnings, clean.headers["x-warnings"]]).toEqual([undefined, undefined]);
});

test("a form and a download have them", async () => {
  const customer = await server.root.tenant();
  const part = (disposition) => `--b\r\nContent-Disposition: form-data; ${disposition}\r\n\r\nx\r\n`;
  const form = `${part('name="colour"')}${part('name="file"; filename="a.txt"')}--b--\r\n`;
  const headers = { "content-type": "multipart/form-data; boundary=b" };
  expect((await customer.post("/v1/files/upload", form, { headers })).body.warnings).toEqual(
    ignored("colour"),
  );
  expect(inHeader(await customer.get("/v1/files/download?path=a.txt&inline=1"))).toEqual(ignored("inline"));
});

test("a misspelt restriction makes no key, on REST or Connect", async () => {
  const customer = await server.root.tenant();
  const refusal = await customer.post("/v1/api-keys", { ...TERMS, ip_whitelst: ["192.0.2.1"] });
  expect(refusal).toMatchObject(invalid("did you mean ip_whitelist?"));
  expect(refusal.body).toMatchObject({ error: 'Unknown field "ip_whitelst"', field: "ip_whitelst" });
  expect(await customer.post("/v1/api-keys?expires=1", TERMS)).toMatchObject(invalid("expires_in"));
  const nested = await customer.post(CREATE_KEY, { ...TERMS, expiry: { expires: 1 } }, AS_JSON);
  expect(nested.body).toMatchObject({
    code: "invalid_argument",
    message: expect.stringContaining("expires_in"),
  });
  expect((await customer.get("/v1/api-keys")).body.total).toBe(1);
});

test("Connect has them in metadata, where a name stays text", async () => {
  const name = 'ş\r\nset-cookie: a="b"';
  const reply = await server.root.post(
    `${CREATE_KEY}?a=1`,
    { ...TERMS, [name]: 1, expiry: { x: 1 } },
    AS_JSON,
  );
  expect(inHeader(reply)).toEqual([expect.stringContaining('query\'s "a"'), ...ignored(name, "expiry.x")]);
  expect(reply.headers["set-cookie"]).toBeUndefined();
});

test("gRPC names a field by its number", async () => {
  const known = toBinary(CreateKeyRequestSchema, create(CreateKeyRequestSchema, TERMS));
  // Field 99, and then field 15 inside field 7.
  const message = Buffer.concat([known, Buffer.from([0x98, 0x06, 1, 0x3a, 2, 0x78, 1])]);
  const headers = { "content-type": "application/grpc", ...server.root.sign("POST", CREATE_KEY, message) };
  const reply = await sendHttp2(server, { path: CREATE_KEY, headers, body: frame(message) });
  expect(reply.trailers["grpc-status"]).toBe("0");
  expect(inHeader(reply)).toEqual([
    "Unknown field number 99 was ignored",
    "Unknown field number 15 in expiry was ignored",
  ]);
});

test("a repeat has the first reply's warnings, and its own", async () => {
  const headers = { "idempotency-key": unique("once") };
  const post = (more) => server.root.post("/v1/api-keys", { ...TERMS, ...more }, { headers });
  const first = await post({ colour: 1 });
  expect((await post({ colour: 1 })).body).toEqual(first.body);
  expect((await post({ shape: 1 })).body.warnings).toEqual(ignored("shape", "colour"));
});

test("the console's calls have them", async () => {
  const person = await signedIn(server);
  expect(inHeader(await person.call("KeyService/ListKeys", { colour: 1 }))).toEqual(ignored("colour"));
});

test("the command prints them on standard error", async () => {
  const cli = cliFor(server);
  const stderr = `panelgate: warning: ${ignored("colour")}\n`;
  for (const path of ["/v1/me", "/v1/postman-collection"])
    expect(await cli(`api GET ${path}?colour=1`)).toMatchObject({ code: 0, stderr });
});

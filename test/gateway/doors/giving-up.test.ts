import { once } from "node:events";
import http2 from "node:http2";
import { Code } from "@connectrpc/connect";
import pg from "pg";
import { describe, expect, onTestFinished, test } from "vitest";
import { refused, unique } from "../../helpers/api.js";
import { signedIn } from "../../helpers/console.js";
import { useServer } from "../../helpers/server.js";
import { frame, open, send, sendHttp2 } from "../../helpers/wire.js";

const server = useServer();
const CREATE = "/panelgate.v1.DomainService/CreateDomain";
const eventually = (read) => expect.poll(read, { timeout: 30_000 });

/** Holds up whoever needs the table. A write needs the audit log only once its own row is in. */
async function lock(table) {
  const client = await new pg.Client(server.databaseUrl).connect();
  await client.query(`begin; lock table ${table}`);
  onTestFinished(() => client.end());
  return () => client.query("rollback");
}

const WAITING = `select from pg_locks join pg_database d on d.oid = database
  where datname = current_database() and not granted and relation = $1::regclass`;
const waitingFor = (table) => eventually(async () => (await server.sql(WAITING, [table])).length);
const domainsNamed = (name) => server.sql("select from domains where domain_name = $1", [name]);
const logOf = (key) =>
  eventually(async () =>
    (await server.root.get(`/v1/api-keys/${key.id}/logs`)).data.map((row) => [row.status_code, row.reason]),
  );

const TYPES = { connect: "json", grpc: "grpc+json", "grpc-web": "grpc-web+json", rest: "json" };

/** No client of ours sends it, since a client's own timer would hide a server that ignores the deadline. */
function creation(key, protocol, name, timeout) {
  const isGrpc = protocol.startsWith("grpc");
  const path = protocol === "rest" ? "/v1/domains" : CREATE;
  const message = Buffer.from(JSON.stringify({ name }));
  const headers = { "content-type": `application/${TYPES[protocol]}`, ...key.sign("POST", path, message) };
  if (timeout !== undefined)
    Object.assign(headers, isGrpc ? { "grpc-timeout": `${timeout}m` } : { "connect-timeout-ms": timeout });
  return { method: "POST", path, headers, body: isGrpc ? frame(message) : message };
}

/** Each sends a request, and returns what gives it up. */
const CALLERS = {
  "HTTP/1.1"({ body, ...options }) {
    const { request, response } = open(server, options);
    request.end(body);
    return () => Promise.allSettled([request.destroy(), response]);
  },
  "HTTP/2"({ method, path, headers, body }) {
    const session = http2.connect(server.url, { ca: server.ca });
    onTestFinished(() => session.destroy());
    const stream = session.request({ ":method": method, ":path": path, ...headers }).end(body);
    return () => stream.close(http2.constants.NGHTTP2_CANCEL);
  },
};

describe("a write that waits inside its transaction", () => {
  test.each([
    ["connect", ({ body }) => body.code, "deadline_exceeded"],
    ["grpc", ({ trailers }) => trailers["grpc-status"], "4"],
    ["grpc-web", ({ bytes }) => /grpc-status: ?(\d+)/.exec(bytes)[1], "4"],
    ["rest", ({ status, body }) => `${status} ${body.code}`, "504 DEADLINE_EXCEEDED"],
  ])("is rolled back at its deadline on %s", async (protocol, codeOf, code) => {
    const [key, name] = [await server.root.key(), `${unique("d")}.com`];
    const release = await lock("audit_events");
    expect(codeOf(await sendHttp2(server, creation(key, protocol, name, 300)))).toBe(code);
    expect(await server.sql(WAITING, ["audit_events"])).toEqual([]);
    await release();
    await logOf(key).toEqual([[504, "DEADLINE_EXCEEDED"]]);
    expect(await domainsNamed(name)).toEqual([]);
  });

  test.each([
    ["connect", "HTTP/1.1"],
    ["connect", "HTTP/2"],
    ["grpc", "HTTP/2"],
    ["grpc-web", "HTTP/1.1"],
    ["rest", "HTTP/1.1", 600_000],
  ])("is rolled back when its caller leaves, on %s over %s", async (protocol, version, timeout) => {
    const [key, name] = [await server.root.key(), `${unique("d")}.com`];
    const release = await lock("audit_events");
    const leave = CALLERS[version](creation(key, protocol, name, timeout));
    await waitingFor("audit_events").toBe(1);
    await leave();
    await waitingFor("audit_events").toBe(0);
    await release();
    await logOf(key).toEqual([[499, "CANCELED"]]);
    expect(await domainsNamed(name)).toEqual([]);
  });

  test("is rolled back when the console's page leaves", async () => {
    const { cookie } = await signedIn(server);
    await lock("audit_events");
    const headers = { "content-type": "application/json", "x-panelgate-console": "1", cookie };
    const body = JSON.stringify({ name: `${unique("d")}.com` });
    const leave = CALLERS["HTTP/2"]({ method: "POST", path: CREATE, headers, body });
    await waitingFor("audit_events").toBe(1);
    await leave();
    await waitingFor("audit_events").toBe(0);
  });

  test("can be sent again with its Idempotency-Key, but not with its nonce", async () => {
    const [name, nonce] = [`${unique("d")}.com`, unique("nonce-0123")];
    const post = (headers, options) =>
      server.root.post(
        "/v1/domains",
        { name },
        { headers: { "idempotency-key": name, ...headers }, ...options },
      );
    const release = await lock("audit_events");
    expect((await post({ "connect-timeout-ms": 200 }, { nonce })).status).toBe(504);
    await release();
    expect(await post({}, { nonce })).toMatchObject(refused(401, "NONCE_REUSED"));
    expect((await post()).status).toBe(201);
  });
});

test("a REST write that names no deadline outlives its caller", async () => {
  const [key, name] = [await server.root.key(), `${unique("d")}.com`];
  const release = await lock("domains");
  const leave = CALLERS["HTTP/1.1"](creation(key, "rest", name));
  await waitingFor("domains").toBe(1);
  await leave();
  // A later call is seen to be cancelled, so there has been time for this one to be.
  expect((await server.root.get("/v1/domains", { headers: { "connect-timeout-ms": 400 } })).status).toBe(504);
  await release();
  await logOf(key).toEqual([[201, ""]]);
  expect(await domainsNamed(name)).toHaveLength(1);
});

test("a REST read ends with its caller, and the pool's connections stay good", async () => {
  const key = await server.root.key();
  const release = await lock("domains");
  // With a limit, since whole lists of unknown length go three at a time.
  const path = "/v1/domains?limit=100";
  const request = { path, headers: key.sign("GET", path) };
  const callers = Array.from({ length: 5 }, () => CALLERS["HTTP/1.1"](request));
  await waitingFor("domains").toBe(5);
  await Promise.all(callers.map((leave) => leave()));
  await waitingFor("domains").toBe(0);
  await release();
  const replies = await Promise.all(Array.from({ length: 24 }, () => key.get("/v1/domains")));
  expect(new Set(replies.map(({ status }) => status))).toEqual(new Set([200]));
});

test("a read that shares its round trip with a cancelled one is answered", async () => {
  const { id } = await server.root.domain();
  const release = await lock("domains");
  const { domain } = server.client(server.root);
  const hurried = () =>
    domain.getDomain({ id }, { headers: { "connect-timeout-ms": "200" } }).catch(({ code }) => code);
  const [first, patient, last] = [hurried(), domain.getDomain({ id }), hurried()];
  expect([await first, await last]).toEqual([Code.DeadlineExceeded, Code.DeadlineExceeded]);
  await release();
  expect((await patient).domain.id).toBe(id);
});

describe("a file", () => {
  const contentAt = (user_id) => server.root.get(`/v1/files/content?user_id=${user_id}&path=a.txt`);

  test("that has been written is audited, though its caller has left", async () => {
    const [key, { id: userId }] = [await server.root.key(), await server.root.account()];
    const release = await lock("audit_events");
    const caller = new AbortController();
    const writing = server
      .client(key, { protocol: "grpc" })
      .file.writeFileContent({ userId, path: "a.txt", content: "kept" }, { signal: caller.signal });
    await waitingFor("audit_events").toBe(1);
    caller.abort();
    await expect(writing).rejects.toMatchObject({ code: Code.Canceled });
    const later = await server.root.get("/v1/audit-log", { headers: { "connect-timeout-ms": 400 } });
    expect(later.status).toBe(504);
    await release();
    await logOf(key).toEqual([[200, ""]]);
    expect((await contentAt(userId)).data.content).toBe("kept");
    expect((await server.root.get("/v1/audit-log?limit=1")).data[0].action).toBe("file.created");
  });

  test("is not begun after the deadline", async () => {
    const { id: user_id } = await server.root.account({ plan_id: (await server.root.plan()).id });
    const release = await lock("plans");
    const file = { user_id, path: "a.txt", content: "late" };
    const reply = await server.root.put("/v1/files/content", file, {
      headers: { "connect-timeout-ms": 200 },
    });
    expect(reply.status).toBe(504);
    await release();
    expect((await contentAt(user_id)).status).toBe(404);
  });

  test("stops streaming at the deadline, and says so", async () => {
    const { id: userId } = await server.root.account();
    await server.root.put("/v1/files/content", { user_id: userId, path: "a.txt", content: "a".repeat(4e6) });
    const path = "/panelgate.v1.FileService/DownloadFile";
    const message = Buffer.from(JSON.stringify({ userId, path: "a.txt" }));
    const session = http2.connect(server.url, { ca: server.ca });
    onTestFinished(() => session.destroy());
    const headers = { "content-type": "application/grpc+json", "grpc-timeout": "300m" };
    const stream = session
      .request({ ":method": "POST", ":path": path, ...headers, ...server.root.sign("POST", path, message) })
      .end(frame(message));
    const ended = once(stream, "trailers");
    // Nothing is read until a longer deadline, begun later, has passed.
    await once(stream, "response");
    const release = await lock("plans");
    await server.root.get("/v1/plans", { headers: { "connect-timeout-ms": 400 } });
    await release();
    const [[trailers], chunks] = await Promise.all([ended, stream.toArray()]);
    expect(trailers["grpc-status"]).toBe("4");
    expect(Buffer.concat(chunks).length).toBeLessThan(4e6);
  });
});

test("a deadline may be past already, or years away, but not malformed", async () => {
  const statusFor = async (timeout) => {
    const request = creation(server.root, "grpc", `${unique("d")}.com`);
    request.headers["grpc-timeout"] = timeout;
    return (await sendHttp2(server, request)).trailers["grpc-status"];
  };
  expect(await Promise.all(["1n", "99999999H", "5 s"].map(statusFor))).toEqual(["4", "0", "3"]);
  const reply = await send(server, creation(server.root, "rest", "a.com", "soon"));
  expect(reply.body.details).toBe("connect-timeout-ms must be whole milliseconds, up to 10 digits");
});

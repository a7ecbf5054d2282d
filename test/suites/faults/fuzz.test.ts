// FUZZ_SEED and FUZZ_RUNS take it further. A failure prints its seed and the smallest input found.

import { appendFileSync } from "node:fs";
import { Agent } from "node:https";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ENDPOINTS } from "../../../src/contract/api.js";
import { logLine } from "../../helpers/access-log.js";
import { apiFor } from "../../helpers/api.js";
import { createDatabase } from "../../helpers/database.js";
import { connectTo, PATIENTLY } from "../../helpers/faults.js";
import { asQuery, damage, headerText, recordFor, target, wireMessage } from "../../helpers/fuzz.js";
import { scratchDataDir, serve } from "../../helpers/process.js";
import { frame } from "../../helpers/wire.js";

const seed = Number(process.env.FUZZ_SEED ?? 20_260_101);
const numRuns = Number(process.env.FUZZ_RUNS ?? 300);

/** Less what could call an address that the input names, and what would end the key or the fixtures. */
const FUZZED = ENDPOINTS.filter(
  ({ write, method, path }) =>
    !path.includes("cloudflare") &&
    !(write && (method === "DELETE" || /webhooks|\/server\/|\/suspend|\/me\/revoke/.test(path))),
);
/** Two refusals of the caller's own making, for which the protocols prescribe a 504 and the code `internal`. */
const PRESCRIBED = /within the \d+ ms that the call allowed|no( |%20)header( |%20)names( |%20)how/;
const endpoint = fc.constantFrom(...FUZZED);

test("no route, query, body, frame, signing header or access log brings a 500", async () => {
  const dataDir = scratchDataDir();
  const logs = dirname(dataDir);
  const flags = [
    "--database-url",
    await createDatabase(),
    "--access-log-dir",
    logs,
    "--access-log-interval",
    "1",
  ];
  const server = await serve(dataDir, flags);
  // A test key, which reaches no daemon and no certificate authority.
  const key = await server.root.key({ environment: "test" });
  const api = apiFor(
    { ...server, agent: new Agent({ keepAlive: true }) },
    { apiKey: key.apiKey, apiSecret: key.apiSecret },
  );
  const account = await api.account();
  const known = {
    accounts: account,
    domains: await api.domain({ user_id: account.id }),
    plans: await api.plan(),
    "api-keys": await api.key(),
  };

  const statuses = new Set();
  async function check(arbitrary, call, times = 1) {
    const property = fc.asyncProperty(arbitrary, async (input) => {
      const { status, bytes } = await call(input);
      statuses.add(status);
      if (PRESCRIBED.test(`${bytes}`)) return;
      expect(status).toBeLessThan(500);
      expect(`${bytes}`).not.toMatch(
        /server's log has the cause|"code":"(internal|unknown)"|grpc-status: ?(2|13)\r/,
      );
    });
    await fc.assert(property, { seed, numRuns: numRuns * times });
  }

  const paths = FUZZED.map(({ path }) => path);
  await check(fc.tuple(fc.constantFrom("GET", "GET", "OPTIONS"), target(paths)), ([method, path]) =>
    api.request(method, path),
  );

  const request = endpoint.chain((each) =>
    fc.tuple(fc.constant(each.route), recordFor(each, known), fc.boolean()),
  );
  await check(
    request,
    ([route, record, inQuery]) => {
      const [method, template] = route.split(" ");
      const path = template.replace(/\{(\w+)\}/g, (_, name) =>
        encodeURIComponent(`${record[name]}`.toWellFormed()),
      );
      return method === "GET" || inQuery
        ? api.request(method, `${path}?${asQuery(record)}`)
        : api.request(method, path, record);
    },
    5,
  );
  await check(damage(Buffer.from('{"name":"a","max_domains":[1,{"b":"\\u00e9"}]}')), (body) =>
    api.post("/v1/plans", body),
  );

  const part = (disposition, content) =>
    `--b\r\nContent-Disposition: form-data; ${disposition}\r\n\r\n${content}\r\n`;
  const form = `${part('name="user_id"', (await api.account()).id)}${part('name="target_path"', "folder")}${part('name="file"; filename="a"', "text")}--b--\r\n`;
  const upload = (body) =>
    api.post("/v1/files/upload", body, { headers: { "content-type": "multipart/form-data; boundary=b" } });
  expect((await upload(form)).body).toMatchObject({ status: "success" });
  await check(damage(Buffer.from(form)), upload, 0.5);

  const types = ["grpc-web+proto", "grpc-web+json", "connect+proto", "proto", "json"];
  const framing = fc.record({
    path: endpoint.map(({ rpcPath }) => rpcPath),
    type: fc.constantFrom(...types),
    flags: fc.constantFrom(0, 0, 0, 1, 2, 128),
    message: wireMessage,
    extra: fc.dictionary(
      fc.constantFrom("grpc-timeout", "connect-timeout-ms", "grpc-encoding", "accept-encoding"),
      headerText,
      {
        maxKeys: 1,
      },
    ),
  });
  const framed = framing.chain((input) => {
    const body = frame(input.flags === 1 ? gzipSync(input.message) : input.message, input.flags);
    const whole = input.type.includes("+") ? body : input.message;
    return fc.tuple(fc.constant(input), fc.oneof(fc.constant(whole), fc.constant(whole), damage(whole)));
  });
  await check(
    framed,
    ([{ path, type, message, extra }, body]) => {
      const signed = api.sign("POST", path, type.includes("+") ? message : body);
      return api.post(path, body, {
        headers: { "content-type": `application/${type}`, "grpc-encoding": "gzip", ...extra, ...signed },
      });
    },
    2,
  );

  const names = [
    "x-api-key",
    "x-timestamp",
    "x-signature",
    "x-nonce",
    "x-forwarded-for",
    "idempotency-key",
    "content-type",
    "content-encoding",
  ];
  const good = api.sign("POST", "/v1/plans", "{}");
  const header = fc.constantFrom(...names).chain((name) => {
    const nearly = damage(Buffer.from(good[name] ?? "application/json; charset=utf-8"));
    return fc.tuple(
      fc.constant(name),
      fc.oneof(
        headerText,
        nearly.map((bytes) => bytes.toString("latin1").replace(/[^ -~\x80-\xff]/g, "")),
      ),
    );
  });
  await check(header, ([name, value]) => api.post("/v1/plans", "{}", { headers: { [name]: value } }));
  expect([...statuses]).toEqual(expect.arrayContaining([200, 201, 400, 401, 404]));

  // What no HTTP client would send.
  const head = Buffer.from(
    "GET /health?a=b HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n",
  );
  for (const bytes of fc.sample(damage(head), { seed, numRuns: numRuns / 6 })) {
    const reply = await (await connectTo(server))
      .end(bytes)
      .toArray()
      .catch(() => []);
    expect(`${reply}`).not.toMatch(/HTTP\/1.1 500/);
  }

  const [noisy, quiet] = [await server.root.domain(), await server.root.domain()];
  const lines = fc.sample(damage(Buffer.from(logLine(1234, Date.UTC(2026, 0, 31)))), {
    seed,
    numRuns: numRuns * 10,
  });
  appendFileSync(
    join(logs, `${noisy.domain}.log`),
    Buffer.concat([...lines, Buffer.from(`\n${logLine(77, Date.UTC(2077, 6, 7))}`)]),
  );
  appendFileSync(join(logs, `${quiet.domain}.log`), logLine(77, Date.UTC(2077, 6, 7)));
  for (const { id } of [noisy, quiet]) {
    const used = async () =>
      (await server.root.get(`/v1/bandwidth/domains/${id}?month=2077-07`)).data.bytes_used;
    await expect.poll(used, PATIENTLY).toBe(77);
  }
  expect(await server.stop()).toMatchObject({
    code: 0,
    stderr: expect.not.stringContaining('"level":"error"'),
  });
}, 500_000);

import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { createSecureContext, createServer } from "node:tls";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { connectTo } from "../../../src/core/db/connect.js";
import { makeCertificate } from "../../helpers/certificates.js";
import { createDatabase } from "../../helpers/database.js";
import { PATIENTLY } from "../../helpers/faults.js";
import { cancelSlowQuery, serveTls, startPostgres } from "../../helpers/postgres.js";
import { scratchDataDir, serve } from "../../helpers/process.js";
import { runProgram } from "../../helpers/programs.js";
import { startRedis } from "../../helpers/redis.js";
import { send } from "../../helpers/wire.js";

const MODES = ["", "disable", "allow", "prefer", "require", "verify-ca", "verify-full"];
const HOW =
  "select case when ssl then 'tls' else 'plain' end as how from pg_stat_ssl where pid = pg_backend_pid()";
let [postgres, authority, stranger] = [];

const urlFor = (user, query, host = "localhost") =>
  `postgres://${user}:secret@${host}:${postgres.port}/postgres?${query}`;

async function ours(url) {
  const client = await connectTo(url).catch(() => undefined);
  return client ? (await client.query(HOW).finally(() => client.end())).rows[0].how : "refused";
}

async function libpqs(url) {
  const env = { PATH: process.env.PATH, HOME: postgres.scratch };
  return (await runProgram("psql", ["-XAtc", HOW, url], { env })).stdout.trim() || "refused";
}

beforeAll(async () => {
  postgres = await startPostgres();
  for (const role of ["either", "only_tls", "only_plain"])
    await postgres.sql(`create role ${role} superuser login password 'secret'`);
  const rules = ["host all panelgate,either", "hostssl all only_tls", "hostnossl all only_plain"];
  authority = await serveTls(postgres, rules);
  stranger = join(postgres.scratch, "stranger.pem");
  writeFileSync(stranger, (await makeCertificate({ title: "Stranger", isCa: true })).certificate);
});
afterAll(() => postgres.remove());

test("each sslmode does what psql does, whatever the server offers and the certificate says", async () => {
  const withoutTls = (await createDatabase()).replace(/\?.*/, "");
  const urls = MODES.flatMap((mode) => {
    const query = mode && `sslmode=${mode}`;
    const rooted = mode ? [authority, stranger].map((file) => `${query}&sslrootcert=${file}`) : [];
    return [
      `${withoutTls}?${query}`,
      urlFor("only_plain", query),
      ...[query, ...rooted].flatMap((each) => [
        urlFor("either", each),
        urlFor("only_tls", each),
        urlFor("either", each, "127.0.0.1"),
      ]),
    ];
  });
  const [found, expected] = [{}, {}];
  for (const url of urls) [found[url], expected[url]] = await Promise.all([ours(url), libpqs(url)]);
  expect(found).toEqual(expected);
  expect(new Set(Object.values(found))).toEqual(new Set(["tls", "plain", "refused"]));
}, 120_000);

test.each(["postgres", "direct"])("a query is interrupted over TLS, negotiated the %s way", async (way) => {
  const url = urlFor("only_tls", `sslmode=verify-full&sslrootcert=${authority}&sslnegotiation=${way}`);
  expect(await cancelSlowQuery(url)).toBe("57014");
});

test("what pg's own words meant in the release, they still mean", async () => {
  for (const [query, outcome, host] of [
    [`sslrootcert=${authority}`, "tls"],
    [`sslrootcert=${authority}`, "refused", "127.0.0.1"],
    [`sslmode=required&sslrootcert=${authority}`, "refused", "127.0.0.1"],
    [`sslnegotiation=direct&sslrootcert=${authority}`, "tls"],
    ["sslnegotiation=direct", "refused"],
    ["ssl=true", "refused"],
    ["ssl=1", "refused"],
    ["ssl=0", "plain"],
    ["ssl=no-verify", "tls"],
    [`sslmode=no-verify&sslrootcert=${stranger}`, "tls"],
    ["sslrootcert=system", "refused"],
  ])
    expect(await ours(urlFor("either", query, host)), query).toBe(outcome);
  vi.stubEnv("PGSSLMODE", "verify-full");
  expect(await ours(urlFor("either", "application_name=from-the-environment"))).toBe("refused");
});

test("a server says when its URL checks less than it did, and why a certificate is refused", async () => {
  const dataDir = scratchDataDir();
  const start = (query, env) =>
    serve(dataDir, [], { PANELGATE_DATABASE_URL: urlFor("only_tls", query), ...env });
  await expect(start("sslmode=verify-full")).rejects.toThrow(/^panelgate: Cannot connect.*certificate.*\n$/);
  expect((await (await start("sslmode=require")).stop()).stderr).toMatch(
    /"warn".*sslmode=require does not check the database's certificate.*verify-full/,
  );

  const server = await start("sslmode=verify-ca", { NODE_EXTRA_CA_CERTS: authority });
  await server.root.plan();
  expect(server.output.stderr).toBe("");
  // A certificate that goes bad is an outage, and no reason to do without.
  const { certificate, private_key } = await makeCertificate({ names: ["localhost"] });
  postgres.write("server.crt", certificate);
  postgres.write("server.key", private_key);
  await postgres.stop();
  await postgres.revive();
  await expect.poll(async () => (await server.root.get("/v1/plans")).status, PATIENTLY).toBe(503);
  expect(await server.stop()).toMatchObject({ code: 0, stderr: expect.not.stringContaining('"error"') });
});

test("rediss:// sends the server's name, by which a shared host picks its certificate", async () => {
  const [redis, dataDir] = [await startRedis(), scratchDataDir()];
  const { certificate: cert, private_key: key } = await makeCertificate({ names: ["localhost"] });
  const SNICallback = (name, use) => use(null, name === "localhost" && createSecureContext({ cert, key }));
  const front = createServer({ SNICallback }, (socket) => {
    const back = connect(redis.port, "127.0.0.1");
    for (const each of [socket, back]) each.on("error", () => {});
    socket.pipe(back).pipe(socket);
  }).listen(0, "127.0.0.1");
  await once(front, "listening");
  onTestFinished(() => void front.close());
  writeFileSync(join(dataDir, "../redis.pem"), cert);

  const server = await serve(dataDir, [], {
    PANELGATE_DATABASE_URL: await createDatabase(),
    PANELGATE_REDIS_URL: `rediss://localhost:${front.address().port}`,
    NODE_EXTRA_CA_CERTS: join(dataDir, "../redis.pem"),
  });
  await expect.poll(async () => (await send(server, { path: "/health" })).body.redis, PATIENTLY).toBe("ok");
});

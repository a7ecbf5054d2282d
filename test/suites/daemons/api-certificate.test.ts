import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import { expect, test } from "vitest";
import { DAY, MINUTE } from "../../../src/support/time.js";
import { cliFor, start } from "../../helpers/cli.js";
import { signedIn } from "../../helpers/console.js";
import { dump } from "../../helpers/database.js";
import { newInstallation } from "../../helpers/nodes.js";
import { reservePort } from "../../helpers/ports.js";
import { serve } from "../../helpers/process.js";
import { useServer } from "../../helpers/server.js";
import { problem, useRelay } from "./support/acme-relay.js";
import { LOOPBACK } from "./support/login-daemon.js";
import { certificateCalls, PATIENCE } from "./support/orders.js";
import { usePebble } from "./support/pebble.js";

const NAME = "panel.example.test";
const pebble = usePebble();
const relay = useRelay(pebble);
const server = useServer({ lookup: pebble.lookup });
const cli = cliFor(server);

/** Makes the command find every name on loopback. */
const NODE_OPTIONS = `--import=data:text/javascript,${encodeURIComponent(
  `import dns from "node:dns"; const { lookup } = dns; dns.lookup = (_, ...rest) => lookup("${LOOPBACK}", ...rest);`,
)}`;

async function shown(port, servername) {
  const socket = connect({ host: LOOPBACK, port, servername, rejectUnauthorized: false });
  await once(socket, "secureConnect");
  const certificate = socket.getPeerX509Certificate();
  socket.destroy();
  return certificate;
}

const issuerAt = async (port) => (await shown(port, NAME)).issuer;

test("the API's name gets and renews its certificate, and those who trusted the self-signed one go on", async () => {
  // From before the name is reserved.
  const { newDomain, issue } = certificateCalls(server);
  const squatter = await newDomain({ name: NAME, user_id: (await server.root.account()).id });
  const port = await reservePort();
  const flags = { ...relay.flags, acmeApiName: NAME, port: `${port}`, publicUrl: `https://${NAME}:${port}` };
  relay.intercept = () => ({ status: 502, body: "" });
  await server.restart(flags);
  await expect.poll(() => server.log.join(), PATIENCE).toContain("The API got no certificate");
  const own = new X509Certificate(server.ca).fingerprint256;
  expect((await shown(port, NAME)).fingerprint256).toBe(own);

  const person = await signedIn(server);
  const pair = () => person.must("StartPairing", { scopes: ["domains:read"] });
  const device = (name, more) => ({
    ...{ PANELGATE_URL: "", PANELGATE_API_KEY: "", PANELGATE_API_SECRET: "", PANELGATE_CA_FILE: "" },
    ...{ NODE_OPTIONS, XDG_CONFIG_HOME: join(server.dataDir, name), ...more },
  });
  const early = await pair();
  expect(early.fingerprint).toBe(own.replaceAll(":", "").toLowerCase());
  expect(await cli("login", { env: device("pinned"), input: early.url })).toMatchObject({ code: 0 });

  relay.intercept = () => undefined;
  server.advance(2 * MINUTE);
  await expect.poll(() => issuerAt(port), PATIENCE).toContain("Pebble");
  const first = (await shown(port, NAME.toUpperCase())).fingerprint256;
  const roots = join(server.dataDir, "roots.pem");
  writeFileSync(roots, await pebble.root());
  const curl = [
    "-sS",
    "--noproxy",
    "*",
    "--cacert",
    roots,
    "--resolve",
    `${NAME}:${port}:${LOOPBACK}`,
    "-w",
    " %{http_version}",
  ];
  expect((await start("curl", [...curl, `${flags.publicUrl}/health`])).stdout).toMatch(/"ok".* 2$/s);
  expect(await dump(server.databaseUrl)).not.toContain("PRIVATE KEY");

  for (const name of ["localhost", undefined]) expect((await shown(port, name)).fingerprint256).toBe(own);
  expect(await cli("key me")).toMatchObject({ code: 0 });
  expect(await cli("key me", { env: device("pinned") })).toMatchObject({ code: 0 });
  const stale = await cli("key me", { env: { NODE_OPTIONS, PANELGATE_URL: flags.publicUrl } });
  expect(stale.stderr).toContain("unset it if an authority issued the certificate");
  const late = await pair();
  const trusting = device("trusting", { PANELGATE_CA_FILE: roots });
  expect([late.fingerprint, (await cli("login", { env: trusting, input: late.url })).code]).toEqual([
    undefined,
    0,
  ]);
  expect(readFileSync(join(trusting.XDG_CONFIG_HOME, "panelgate/credentials.env"), "utf8")).not.toContain(
    "SHA256",
  );

  expect((await issue(squatter)).order).toMatchObject({
    status: "failed",
    error: expect.stringContaining("API's name"),
  });

  // It is there from a restart's first connection, and stays while its renewal fails.
  relay.intercept = ({ names }) => names && problem(500, "serverInternal", "Out of order");
  await server.restart(flags);
  expect((await shown(port, NAME)).fingerprint256).toBe(first);
  server.advance(61 * DAY);
  await expect.poll(() => server.log.join(), PATIENCE).toContain("Out of order");
  expect((await shown(port, NAME)).fingerprint256).toBe(first);
  relay.intercept = () => undefined;
  server.advance(16 * MINUTE);
  await expect.poll(async () => (await shown(port, NAME)).fingerprint256, PATIENCE).not.toBe(first);
  expect(await issuerAt(port)).toContain("Pebble");
  await server.stop();
}, 120_000);

test("workers share one certificate, and the printed call keeps working", async () => {
  const { dataDir, env } = await newInstallation();
  const running = await serve(dataDir, ["--workers", "2", "--acme-api-name", NAME], {
    ...env,
    PANELGATE_PLAINTEXT: "false",
    PANELGATE_ACME_DIRECTORY: relay.flags.acmeDirectory,
    PANELGATE_ACME_CA_FILE: relay.flags.acmeCaFile,
    PANELGATE_ACME_PORT: relay.flags.acmePort,
  });
  const port = Number(new URL(running.url).port);
  async function seen() {
    const all = [];
    for (let turn = 0; turn < 6; turn++) all.push(await shown(port, NAME));
    return [...new Set(all.map(({ issuer, fingerprint256 }) => `${issuer} ${fingerprint256}`))];
  }
  await expect.poll(seen, PATIENCE).toEqual([expect.stringContaining("Pebble")]);
  const finalized = relay.requests.filter(({ path }) => path.startsWith("/finalize"));
  expect(new Set(finalized.map(({ path }) => path)).size).toBe(1);
  const printed = running.output.stdout.split("another terminal:")[1];
  expect((await start("sh", ["-c", printed])).stdout).toContain('"First root key"');
  expect((await running.stop()).code).toBe(0);
}, 120_000);

import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cliFor, MAIN, start, variablesFor } from "../helpers/cli.js";
import { signedIn } from "../helpers/console.js";
import { useServer } from "../helpers/server.js";
import { send } from "../helpers/wire.js";

const server = useServer();
const cli = cliFor(server);
const NO_VARIABLES = {
  PANELGATE_URL: "",
  PANELGATE_API_KEY: "",
  PANELGATE_API_SECRET: "",
  PANELGATE_CA_FILE: "",
};

test("api makes any call, and sign prints headers that pass once", async () => {
  const created = await cli.json("api POST /v1/plans -d @-", { input: '{"name":"Größe"}' });
  expect(created).toMatchObject({ status: "success", data: { name: "Größe" } });
  const headers = await cli.json("sign get /api/external/v1/plans?limit=1");
  const path = "/api/external/v1/plans?limit=1";
  expect((await send(server, { path, headers })).status).toBe(200);
  expect((await send(server, { path, headers })).reason).toBe("NONCE_REUSED");
});

test("a credentials file may be edited and saved on Windows", async () => {
  const file = join(server.dataDir, "windows.env");
  const lines = Object.entries(variablesFor(server)).map(([name, value]) => `  \r\n${name}=${value}\r\n`);
  writeFileSync(file, `\ufeff${lines.join("")}`, "utf16le");
  expect((await cli.json(`key me --credentials ${file}`, { env: NO_VARIABLES })).role).toBe("ROOT");
});

test("a call loads none of the server's code", async () => {
  const hook = `data:text/javascript,export function load(url, context, next) { console.error(url); return next(url, context); }`;
  const register = `data:text/javascript,import { register } from "node:module"; register(${JSON.stringify(hook)});`;
  const { code, stderr } = await start(
    process.execPath,
    ["--import", register, MAIN, "plan", "list"],
    variablesFor(server),
  );
  expect([code, stderr.includes("commander")]).toEqual([0, true]);
  expect(stderr).not.toMatch(/node_modules\/(pg|kysely|pino|@connectrpc|@bufbuild)\/|wiring/);
});

test("login redeems a pairing link, and pins the certificate", async () => {
  const person = await signedIn(server);
  const { url, fingerprint } = await person.must("StartPairing", { scopes: ["domains:read"] });
  const env = { ...NO_VARIABLES, XDG_CONFIG_HOME: join(server.dataDir, "config") };
  const file = join(env.XDG_CONFIG_HOME, "panelgate/credentials.env");
  const other = "0".repeat(64);

  expect((await cli(`login ${url}`, { env })).code).toBe(2);
  const impostor = await cli("login", { env, input: url.replace(fingerprint, other) });
  expect([impostor.code, impostor.stderr, existsSync(file)]).toEqual([
    5,
    expect.stringContaining("nothing was sent"),
    false,
  ]);
  expect((await cli("login --name Laptop", { env, input: `${url}\r\n` })).code).toBe(0);
  expect(statSync(file).mode & 0o777).toBe(0o600);
  expect(await cli.json("key me", { env })).toMatchObject({
    name: "Laptop",
    paired: true,
    scopes: ["domains:read"],
  });
  expect(await cli("login", { env, input: url })).toMatchObject({
    code: 3,
    stderr: expect.stringContaining("has been used"),
  });

  writeFileSync(file, readFileSync(file, "utf8").replace(fingerprint, other));
  expect((await cli("key me", { env })).code).toBe(5);
});

test("password-link works beside a running server", async () => {
  const person = await signedIn(server);
  const env = { PANELGATE_DATA_DIR: server.dataDir, PANELGATE_DATABASE_URL: server.databaseUrl };
  const { stdout } = await cli(`password-link ${person.account.username}`, { env });
  await person.must("SetPassword", { token: stdout.trim().split("/").at(-1), password: "a new password" });
  expect(await cli("password-link nobody", { env })).toMatchObject({
    code: 1,
    stderr: 'panelgate: No account is called "nobody".\n',
  });
});

test("a wrong secret, an untrusted certificate and a server that is down each get one line of advice", async () => {
  const fails = async (env, code, advice) =>
    expect(await cli("domain list", { env })).toEqual({
      code,
      stdout: "",
      stderr: expect.stringMatching(new RegExp(`^panelgate: .*${advice}.*\n$`)),
    });
  await fails({ PANELGATE_API_SECRET: "sk_live_wrong" }, 3, "PANELGATE_API_SECRET");
  await fails({ PANELGATE_CA_FILE: "" }, 5, "Set PANELGATE_CA_FILE");
  await server.stop();
  await fails({}, 5, "Check that it is running");
});

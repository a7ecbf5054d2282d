// The built command, with its embedded database, as an operator runs it.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { chmodSync, existsSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { findPostmaster } from "../../../src/core/db/embedded/cluster.js";
import { createSelfSigned } from "../../../src/gateway/listener/self-signed.js";
import { apiFor } from "../../helpers/api.js";
import { createDatabase, dump, query } from "../../helpers/database.js";
import { credentialsIn, panelgate, scratchDataDir, serve } from "../../helpers/process.js";
import { newNonce, open, send } from "../../helpers/wire.js";

const postmasterIn = (dataDir) => findPostmaster(join(dataDir, "postgres"));

async function expectRefusal(args, cause, env) {
  const { code, stdout, stderr } = await panelgate(args, env).ended;
  expect({ code, stdout, stderr }).toEqual({
    code: 1,
    stdout: "",
    stderr: expect.stringMatching(/^panelgate: [^\n]+\n$/),
  });
  expect(stderr).toMatch(cause);
  return stderr;
}

test("the first start prints a key, once; Ctrl-C drains a request and flushes its log", async () => {
  const dataDir = scratchDataDir();
  const first = await serve(dataDir);
  expect(first.output.stdout).toContain(first.root.apiSecret);
  expect(credentialsIn(dataDir).PANELGATE_URL).toBe(first.url);
  for (const file of ["credentials.env", "master.key", "tls.key", "postgres/password"]) {
    expect(statSync(join(dataDir, file)).mode & 0o777).toBe(0o600);
  }

  const body = '{"name":"drained.com"}';
  const headers = { ...first.root.sign("POST", "/v1/domains", body), expect: "100-continue" };
  const { request, response } = open(first, { method: "POST", path: "/v1/domains", headers });
  await once(request, "continue");
  process.kill(-first.child.pid, "SIGINT");
  await vi.waitFor(() => expect(send(first, { path: "/health" })).rejects.toThrow(), 10_000);
  request.end(body);
  expect((await response).status).toBe(201);
  expect(await first.ended).toMatchObject({ code: 0, stderr: "" });
  expect(await postmasterIn(dataDir)).toBeUndefined();

  const second = await serve(dataDir);
  expect(second.output.stdout).not.toMatch(/[ps]k_live/);
  const { data } = await second.root.get(
    `/v1/api-keys/${(await second.root.get("/v1/me")).data.id}/logs?status=201`,
  );
  expect(data).toMatchObject([{ path: "/v1/domains" }]);
  expect((await second.stop()).code).toBe(0);
});

test("after kill -9 the next start takes over the database, and restarts it when it dies", async () => {
  const dataDir = scratchDataDir();
  const first = await serve(dataDir);
  const headers = first.root.sign("POST", "/v1/plans", '{"name":"p"}', { nonce: newNonce() });
  const write = ({ root }) => root.post("/v1/plans", '{"name":"p"}', { headers });
  expect((await write(first)).status).toBe(201);
  await first.stop("SIGKILL");

  const second = await serve(dataDir);
  expect((await write(second)).reason).toBe("NONCE_REUSED");
  await expectRefusal(["serve", "--data-dir", dataDir, "--port", "0"], /Another Panelgate server/);

  process.kill((await postmasterIn(dataDir)).pid, "SIGKILL");
  await vi.waitFor(async () => expect((await second.root.get("/v1/plans")).body.total).toBe(2), {
    timeout: 30_000,
    interval: 200,
  });
  await second.stop();
  expect(await postmasterIn(dataDir)).toBeUndefined();
});

test("root-key mints a key, whether or not the server runs", async () => {
  const dataDir = scratchDataDir();
  await expectRefusal(["root-key", "--data-dir", dataDir], /no installation/);
  expect(existsSync(dataDir)).toBe(false);

  const running = await serve(dataDir);
  const { stdout } = await panelgate(["root-key"], { PANELGATE_DATA_DIR: dataDir }).ended;
  const [apiKey, apiSecret] = stdout.match(/[ps]k_live_\w+/g);
  expect((await apiFor(running, { apiKey, apiSecret }).get("/v1/me")).data).toMatchObject({
    role: "ROOT",
    scopes: ["*:*"],
  });
  await running.stop();

  rmSync(join(dataDir, "credentials.env"));
  expect((await panelgate(["root-key", "--data-dir", dataDir]).ended).code).toBe(0);
  expect(await postmasterIn(dataDir)).toBeUndefined();
  const { root } = await serve(dataDir);
  expect((await root.get("/v1/audit-log?action=key.created")).body.total).toBe(3);
});

test("systemd is told when the server is ready, and gets nothing else of its environment", async () => {
  const dataDir = scratchDataDir();
  const [PATH, told] = [dirname(dataDir), join(dirname(dataDir), "told")];
  const script = `#!/bin/sh\necho "$* $NOTIFY_SOCKET $PANELGATE_DATABASE_URL" > ${told}\n`;
  writeFileSync(join(PATH, "systemd-notify"), script, { mode: 0o755 });
  const env = { PATH, NOTIFY_SOCKET: "/run/notify", PANELGATE_DATABASE_URL: await createDatabase() };
  expect(await (await serve(dataDir, [], env)).stop()).toMatchObject({ code: 0, stderr: "" });
  expect(readFileSync(told, "utf8")).toBe("--ready /run/notify \n");
});

test("the operator's certificate may have been saved on Windows", async () => {
  const dataDir = scratchDataDir();
  const [own, other] = [await createSelfSigned(["localhost"]), await createSelfSigned(["localhost"])];
  const save = (name, pem, encoding) => {
    writeFileSync(join(dirname(dataDir), name), `\ufeff${pem.replaceAll("\n", "\r\n")}`, encoding);
    return join(dirname(dataDir), name);
  };
  const cert = ["--tls-cert", save("cert.pem", own.cert, "utf8"), "--database-url", await createDatabase()];
  await expectRefusal(
    ["serve", "--data-dir", dataDir, ...cert, "--tls-key", save("other.pem", other.key, "utf8")],
    /does not belong/,
  );
  const { url } = await serve(dataDir, [...cert, "--tls-key", save("key.pem", own.key, "utf16le")]);
  expect((await send({ url, ca: own.cert }, { path: "/health" })).status).toBe(200);
});

describe("a start that must not go on says why in one line, and changes nothing", () => {
  test("a busy port, an unreachable database and a bad setting", async () => {
    const dataDir = scratchDataDir();
    const taken = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1");
    onTestFinished(() => taken.close());
    await once(taken, "listening");
    const { port } = taken.address();
    const start = ["serve", "--data-dir", dataDir];

    await expectRefusal([...start, "--port", `${port}`], new RegExp(`${port}.*in use`));
    const env = { PANELGATE_PORT: "0", PANELGATE_DATABASE_URL: `postgres://me:hunter2@127.0.0.1:${port}/db` };
    expect(await expectRefusal(start, /Cannot connect to the database at 127.0.0.1/, env)).not.toContain(
      "hunter2",
    );
    await expectRefusal(start, /PANELGATE_PORT/, { PANELGATE_PORT: "http" });
    await expectRefusal(start, /"proxy"/, { PANELGATE_TRUSTED_PROXIES: "10.0.0.1,proxy" });
    await expectRefusal(start, /master key.*32 bytes/, {
      PANELGATE_PORT: "0",
      PANELGATE_MASTER_KEY: "short",
    });
    expect(existsSync(dataDir)).toBe(false);
  });

  test("a wrong or missing master key, and a database from a newer release", async () => {
    const dataDir = scratchDataDir();
    const url = await createDatabase();
    const start = ["serve", "--data-dir", dataDir, "--port", "0", "--database-url", url];
    await (await serve(dataDir, start.slice(-2))).stop();
    const before = await dump(url);

    await expectRefusal(start, /master key.*not the one/, {
      PANELGATE_MASTER_KEY: randomBytes(32).toString("base64"),
    });
    const [file, aside] = [join(dataDir, "master.key"), join(dataDir, "aside")];
    renameSync(file, aside);
    await expectRefusal(start, /needs its master key/);
    expect([existsSync(file), await dump(url)]).toEqual([false, before]);

    await query(url, "insert into panelgate_migrations values ('9999-future', '2099-01-01')");
    await expectRefusal(start, /newer release/, { PANELGATE_MASTER_KEY: readFileSync(aside, "utf8") });
  });

  test("a data folder that the database cannot reach", async () => {
    const dataDir = scratchDataDir();
    // Closed to the database's user under root, and to everyone otherwise.
    chmodSync(dirname(dataDir), process.getuid() === 0 ? 0o700 : 0o500);
    await expectRefusal(["serve", "--data-dir", dataDir, "--port", "0"], dataDir);
    chmodSync(dirname(dataDir), 0o755);
    expect(existsSync(dataDir)).toBe(false);
  });
});

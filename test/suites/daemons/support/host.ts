import { execFileSync, spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { chownSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { afterAll, afterEach, beforeAll, beforeEach, expect } from "vitest";
import { readSettings } from "../../../../src/app/settings.js";
import { SUPERUSER } from "../../../../src/core/db/embedded/cluster.js";
import { loadBackEnds } from "../../../../src/host/back-ends.js";
import { hostOf } from "../../../../src/host/machine/layout.js";
import { userNamed } from "../../../../src/host/machine/passwd.js";
import { endProcessesOf } from "../../../../src/host/machine/processes.js";
import { accountUsers } from "../../../../src/host/machine/system-users.js";
import { variableOf } from "../../../../src/support/read-settings.js";
import { apiFor, unique } from "../../../helpers/api.js";
import { createDatabase, query } from "../../../helpers/database.js";
import { reservePort } from "../../../helpers/ports.js";
import { credentialsIn } from "../../../helpers/process.js";
import { makeScratch, removeScratch } from "../../../helpers/scratch.js";
import { daemon, installProduct } from "./daemon.js";
import { releaseKernel } from "./kernel.js";

export const PATIENCE = { timeout: 40_000, interval: 150 };

/**
 * A whole host under a scratch root, for the tests of one file: `host setup`, the daemons on what it wrote,
 * the agent as root, and the server as a new, ordinary user. Each back end's daemons come from
 * `./daemons/<name>.ts`, whose default export takes the host and returns `{ name: daemon(…) }`. Its
 * `install(host)`, if it has one, runs before setup, and lays out what the packages would have.
 *
 * `settings` is more settings, or a function of the host that returns them. With `embedded`, the server
 * runs its own PostgreSQL. An error in the server's log fails the test, unless `takeErrors` took it.
 * Each test begins with the first settings and with everything running, however the one before it ended.
 * runs its own PostgreSQL. `product` installs another build in a folder, and returns its command.
 * An error in the server's log fails the test, unless `takeErrors` took it.
 */
export function useHost({ backEnds = [], settings = {}, embedded = false, product = installProduct } = {}) {
  let seen = 0;
  let main;
  let firstSettings;
  const serverUser = unique("pgtest");

  function embeddedUrl() {
    const read = (name) => readFileSync(join(host.settings.dataDir, "postgres", name), "utf8").trim();
    return `postgres://${SUPERUSER}:${read("password")}@127.0.0.1:${read("port")}/postgres`;
  }

  const host = {
    /** By name. Each has `start()`, `stop()` and `output`; so have `host.agent` and `host.server`. */
    daemons: {},
    /** By their names in `--host-ports`, all on 127.0.0.1. */
    ports: {},
    path: (...parts) => join(host.folder, ...parts),
    sql: (text, values) => query(host.settings.databaseUrl ?? embeddedUrl(), text, values),
    /** The account's system user, with `name`, `uid`, `gid` and `home`, if it has one. */
    userOf: ({ id }) => accountUsers(host.layout).get(id),

    /** Writes a file beneath the root. */
    write(path, content) {
      mkdirSync(dirname(host.path(path)), { recursive: true });
      writeFileSync(host.path(path), content);
    },
    /** Changes the settings file. Whatever should see that must then be restarted. */
    configure(changes) {
      host.settings = { ...host.settings, ...changes };
      host.layout = hostOf(readSettings(host.settings, {}));
      host.variables = Object.fromEntries(
        Object.entries(host.settings).map(([name, value]) => [variableOf(name), String(value)]),
      );
      const lines = Object.entries(host.variables).map(([name, value]) => `${name}=${value}\n`);
      host.write("/etc/panelgate/panelgate.env", lines.join(""));
    },
    /** Changes settings, and restarts the agent and the server. */
    async restart(changes = {}) {
      await Promise.all([host.server.stop(), host.agent.stop()]);
      host.configure(changes);
      await host.agent.start();
      await host.server.start();
    },
    /** Runs a command as root, such as `doctor`. Resolves to its `code`, `stdout` and `stderr`. */
    async panelgate(...args) {
      const child = spawn(process.execPath, [main, ...args, "--host-root", host.folder], { env: {} });
      const output = { stdout: "", stderr: "" };
      for (const name of Object.keys(output)) child[name].on("data", (chunk) => (output[name] += chunk));
      return { code: (await once(child, "close"))[0], ...output };
    },
    /** Waits until a row has this `provisioning`, and returns `provisioning_error`. */
    async provisioned(table, { id }, provisioning = "active") {
      let row;
      const read = async () =>
        ([row] = await host.sql(`select provisioning, provisioning_error from ${table} where id = $1`, [id]));
      await expect.poll(read, PATIENCE).toEqual([{ provisioning, provisioning_error: expect.any(String) }]);
      return row.provisioning_error;
    },
    /**
     * Loses the machine, and makes another with a new root folder and new uids. `beforeSetup` finds it as its
     * packages leave it, and may put daemons in `host.daemons`.
     */
    async replace(beforeSetup) {
      expect(host.takeErrors(), "errors in the server's log").toEqual([]);
      await destroy();
      Object.assign(host, { daemons: {}, settings: {} });
      seen = 0;
      await build({ serverUid: randomInt(40_000, 60_000), beforeSetup });
    },
    takeErrors() {
      const lines = host.server.output.slice(seen).split("\n");
      seen = host.server.output.length;
      return lines.filter((line) => line.includes('"level":"error"'));
    },
  };

  async function build({ serverUid, beforeSetup } = {}) {
    host.folder = makeScratch();
    main = await product(host.path("/opt/panelgate"));
    execFileSync("useradd", [
      "--system",
      "--no-log-init",
      "--user-group",
      "--home-dir=/nonexistent",
      ...(serverUid
        ? [
            `--uid=${serverUid}`,
            `--key=SYS_UID_MAX=${serverUid}`,
            `--key=SYS_GID_MIN=${serverUid}`,
            `--key=SYS_GID_MAX=${serverUid}`,
          ]
        : []),
      serverUser,
    ]);
    host.serverUser = userNamed(serverUser);
    const { uid, gid } = host.serverUser;
    const dataDir = host.path("/var/lib/panelgate");
    for (const folder of [dataDir, host.path("/run")]) mkdirSync(folder, { recursive: true });
    chownSync(dataDir, uid, gid);
    for (const { ports = {} } of await loadBackEnds(backEnds))
      for (const name of Object.keys(ports)) host.ports[name] = await reservePort();

    host.configure({
      dataDir,
      ...(embedded ? {} : { databaseUrl: await createDatabase() }),
      port: await reservePort(),
      backEnds: backEnds.join(),
      agent: true,
      serverUser,
      // Apart from those of other runs, since all share the machine's users.
      firstUid: randomInt(700, 20_000) * 100,
      reconcileInterval: 1,
      hostRoot: host.folder,
      hostAddress: "127.0.0.1",
      hostPorts: Object.entries(host.ports)
        .map((entry) => entry.join("="))
        .join(),
      publicAddresses: "127.0.0.1",
    });
    host.configure(typeof settings === "function" ? await settings(host) : settings);
    const starters = await Promise.all(backEnds.map((name) => import(`./daemons/${name}.ts`)));
    for (const { install } of starters) await install?.(host);
    await beforeSetup?.();
    // Not the usual port, which another run may have.
    if (embedded && !existsSync(join(dataDir, "postgres"))) {
      host.write("/var/lib/panelgate/postgres/port", String(await reservePort()));
      execFileSync("chown", ["-R", `${uid}:${gid}`, dataDir]);
    }
    if (backEnds.length > 0)
      expect(await host.panelgate("host", "setup")).toMatchObject({ code: 0, stderr: "" });

    const command = (name, options) =>
      daemon([process.execPath, main, name], { ready: /ready at/, env: () => host.variables, ...options });
    host.agent = command("agent");
    host.server = command("serve", { uid, gid });
    await host.agent.start();
    // Before the daemons, since it makes the views that some of them read.
    await host.server.start();
    const early = { ...host.daemons };
    for (const starter of starters) Object.assign(host.daemons, await starter.default(host), early);
    await Promise.all(Object.values(host.daemons).map((each) => each.start()));

    const {
      PANELGATE_API_KEY: apiKey,
      PANELGATE_API_SECRET: apiSecret,
      PANELGATE_CA_FILE,
    } = credentialsIn(dataDir);
    const target = {
      url: `https://127.0.0.1:${host.settings.port}`,
      ca: readFileSync(PANELGATE_CA_FILE, "utf8"),
      now: Date.now,
    };
    firstSettings = host.settings;
    host.target = target;
    host.root = apiFor(target, { apiKey, apiSecret });
  }
  beforeAll(() => build(), 120_000);

  // Not afterEach, which runs before what a test undoes in onTestFinished.
  beforeEach(async () => {
    if (!isDeepStrictEqual(host.settings, firstSettings)) {
      host.settings = firstSettings;
      await host.restart();
    }
    for (const each of [host.agent, host.server, ...Object.values(host.daemons)]) await each.start();
  });

  afterEach(() => expect(host.takeErrors(), "errors in the server's log").toEqual([]));

  async function destroy() {
    await host.server?.stop();
    await Promise.all([host.agent, ...Object.values(host.daemons)].map((each) => each?.stop()));
    const users = [...(host.layout ? accountUsers(host.layout).values() : []), host.serverUser];
    if (host.layout) await releaseKernel(host.layout);
    for (const { name, uid } of users.filter(Boolean)) {
      await endProcessesOf(uid);
      removeScratch(`/var/spool/cron/crontabs/${name}`);
      execFileSync("userdel", ["--force", name], { stdio: "pipe" });
    }
    removeScratch(host.folder);
  }
  afterAll(destroy, 120_000);

  return host;
}

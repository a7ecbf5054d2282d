// The packed product, installed as a user would, on a host with every daemon. Nothing is used until it has been
// restarted, since a first start loads code that later ones do not. The last tests fail if anything is left out.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { start } from "../../helpers/cli.js";
import { PASSWORD, signedIn, tokenIn, visitor } from "../../helpers/console.js";
import { install, pack, run } from "../../helpers/package.js";
import { reservePort } from "../../helpers/ports.js";
import { frame, send, sendHttp2 } from "../../helpers/wire.js";
import { becomes, certify, done, PAGE } from "../upgrade/support/fill.js";
import { fillHost, SERVES, settled, spoilAndRestore, useWholeHost } from "../upgrade/support/hosting.js";
import { targetsOf } from "../upgrade/support/reads.js";
import { watchLazyParts } from "./support/lazy-parts.js";

let project, main, unloaded, made;

const host = useWholeHost({
  backEnds: Object.keys(SERVES),
  settings: async () => ({ metricsPort: await reservePort(), acmeEmail: "ops@example.com" }),
  async product(folder) {
    project = folder;
    mkdirSync(folder, { recursive: true });
    await install(folder, await pack(folder));
    unloaded = watchLazyParts(join(folder, "node_modules/panelgate/dist"), join(folder, "loaded"));
    main = join(folder, "node_modules/.bin/panelgate");
    return main;
  },
});

/** The installed command, as root on the server. A line is split at its spaces. */
async function panelgate(line, { env = { PANELGATE_DATA_DIR: host.settings.dataDir }, input } = {}) {
  const { code, stdout, stderr } = await start(main, line.split(" "), env, input);
  expect(code, stderr).toBe(0);
  return stdout;
}

const local = (line) => panelgate(line, { env: host.variables });

beforeAll(async () => {
  await host.restart();
  made = await fillHost(host);
}, 300_000);

test("the installation has one copy of each package", async () => {
  const folders = (await run("npm", ["ls", "--all", "--parseable"], { cwd: project })).trim().split("\n");
  const names = [...new Set(folders)].map((folder) => folder.split("node_modules/").at(-1));
  expect(names).toContain("@peculiar/x509");
  expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
});

describe("after a restart", () => {
  test.each(Object.keys(SERVES))("%s serves the site", (name) => SERVES[name](host, made));

  test("no route that reads is broken", async () => {
    // One that needs a row which `fill` does not make is refused, and does not count as a call of its service.
    for (const target of await targetsOf(host.root, made))
      expect((await host.root.get(target)).status, target).toBeLessThan(500);
  });

  test("a backup restores the files and the database", () => spoilAndRestore(host, made));

  test.each(["zip", "tar.gz"])("a %s is packed and unpacked", async (format) => {
    const [user_id, archive_path] = [made.account.id, `site.${format}`];
    await done(host.root.post("/v1/files/compress", { user_id, archive_path, source_paths: [made.page] }));
    await done(host.root.post("/v1/files/extract", { user_id, archive_path, destination_path: format }));
    const file = await done(host.root.get(`/v1/files/content?user_id=${user_id}&path=${format}/index.php`));
    expect(file.content).toBe(PAGE);
  });

  test("the command uploads a file, and downloads it", async () => {
    writeFileSync(host.path("up.txt"), "there and back");
    await panelgate(`file upload ${host.path("up.txt")} --user-id ana --target-path shop.test`);
    await panelgate(`file download --user-id ana --path shop.test/up.txt -o ${host.path("down.txt")}`);
    expect(readFileSync(host.path("down.txt"), "utf8")).toBe("there and back");
  });

  test("the command moves a site to another account", async () => {
    const leaving = await host.root.domain({ user_id: (await host.root.account()).id });
    const account = await host.root.account();
    const { filename } = JSON.parse(await panelgate(`backup create --domain-ids ${leaving.id} --json`));
    await panelgate(`backup download ${filename} -o ${host.path(filename)}`);
    await done(host.root.delete(`/v1/domains/${leaving.id}`));
    await panelgate(`backup import ${host.path(filename)} --user-id ${account.username}`);
    const [arrived] = await done(host.root.get(`/v1/domains?user_id=${account.id}`));
    expect(arrived.domain).toBe(leaving.domain);
    await done(host.root.delete(`/v1/accounts/${account.id}`));
  });

  test("the command's proxy signs a call that has no signature", async () => {
    const proxy = start(main, ["proxy", "--port", "0", "--json"], {
      PANELGATE_DATA_DIR: host.settings.dataDir,
    });
    await expect.poll(() => proxy.output.stdout + proxy.output.stderr, { timeout: 60_000 }).toContain("\n");
    expect(proxy.output.stderr).toBe("");
    const { address, token } = JSON.parse(proxy.output.stdout);
    const headers = { authorization: `Bearer ${token}` };
    const reply = await send({ url: address }, { path: `/v1/domains/${made.domain.id}`, headers });
    expect(reply.data).toMatchObject({ id: made.domain.id });
  });

  test("a form uploads a file", async () => {
    const form = new FormData();
    form.set("user_id", made.account.id);
    form.set("file", new Blob(["from a form"]), "form.txt");
    const encoded = new Response(form);
    const headers = { "content-type": encoded.headers.get("content-type") };
    await done(host.root.post("/v1/files/upload", Buffer.from(await encoded.arrayBuffer()), { headers }));
    const file = await done(host.root.get(`/v1/files/content?user_id=${made.account.id}&path=form.txt`));
    expect(file.content).toBe("from a form");
  });

  test("a webhook is delivered", async () => {
    const announced = () => made.webhook.received.map(({ event }) => event.data.id);
    await becomes(announced, expect.arrayContaining([made.domain.id]));
  });

  test("the console is served, signs an account on, and pairs the command", async () => {
    for (const path of ["/", "/console/app.js"]) expect((await send(host.target, { path })).status).toBe(200);
    const account = await host.root.account();
    const { url } = await done(host.root.post(`/v1/accounts/${account.id}/sso-login`));
    await visitor(host.target).must("SignOn", { token: tokenIn(url) });

    const person = await signedIn({ ...host.target, root: host.root });
    const link = await person.must("StartPairing", { scopes: ["domains:read"] });
    const env = { XDG_CONFIG_HOME: host.path("config") };
    await panelgate("login --name Laptop", { env, input: link.url });
    expect(JSON.parse(await panelgate("key me --json", { env }))).toMatchObject({ name: "Laptop" });
  });

  test("gRPC's health check says that it serves", async () => {
    const headers = { "content-type": "application/grpc" };
    const path = "/grpc.health.v1.Health/Check";
    const { bytes } = await sendHttp2(host.target, { path, headers, body: frame(Buffer.alloc(0)) });
    expect(bytes).toEqual(frame(Buffer.from([8, 1])));
  });

  test("the operator's commands work beside the server", { timeout: 180_000 }, async () => {
    await becomes(() => host.panelgate("doctor"), { code: 0 });
    expect((await host.panelgate("stop-database")).stderr).toMatch(
      /no embedded PostgreSQL|is using the database/,
    );
    expect(await local("root-key")).toContain("pk_live_");
    const link = (await local("password-link")).trim();
    await visitor(host.target).must("SetPassword", { token: tokenIn(link), password: PASSWORD });
    await local(`backup-installation ${host.path("all.tar.gz")}`);
    expect(await local(`restore-installation --check ${host.path("all.tar.gz")}`)).toContain("is whole");
    const { uid, gid } = host.serverUser;
    await run(process.execPath, [main, "rotate-master-key"], { env: host.variables, cwd: "/", uid, gid });
    await done(host.root.get("/v1/me"));
  });

  test("the journey has called every service, and used every back end", async () => {
    const metrics = await (await fetch(`http://127.0.0.1:${host.settings.metricsPort}/metrics`)).text();
    const answered = [...metrics.matchAll(/^panelgate_requests_total\{route="(.*?)",status="2/gm)].map(
      ([, route]) => route,
    );
    const reply = await host.root.get("/v1/api-spec");
    const { endpoints } = reply.data ?? reply.body;
    const servicesOf = (some) => new Set(some.map(({ rpc }) => rpc.replace(/\/\w+$/, "")));
    const called = endpoints.filter(({ method, path }) => answered.includes(`${method} ${path}`));
    expect(servicesOf(called)).toEqual(servicesOf(endpoints));

    const [, offered] = /to drive, of (.*?) \(/.exec((await panelgate("serve --help")).replace(/\s+/g, " "));
    expect(Object.keys(SERVES).sort()).toEqual(offered.split(", ").sort());
  });
});

// Here the order is the first thing to load the certificate code. Above, an upload was.
test("after another, with workers, the certificate is renewed and served", { timeout: 180_000 }, async () => {
  await host.restart({ workers: 2 });
  expect((await certify(host.root, made.domain, "renew")).fingerprint).not.toBe(made.certificate.fingerprint);
  await settled(host, made);
  await SERVES.web(host, made);
});

test("the journey has loaded every lazy part", () => {
  expect(unloaded(), "give each of these a step").toEqual([]);
});

import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { listProcesses } from "../../../src/host/machine/processes.js";
import { loadSites } from "../../../src/host/web/nginx-daemon.js";
import { makeCertificate, pemOf } from "../../helpers/certificates.js";
import { PHP } from "./support/daemons/web.js";
import { PATIENCE, useHost } from "./support/host.js";
import { usePebble } from "./support/pebble.js";
import { newSite, visit } from "./support/sites.js";

const pebble = usePebble();
const host = useHost({
  backEnds: ["web"],
  async settings({ ports }) {
    // Pebble asks nginx, which passes the challenge to the responder on a port of its own.
    const acmePort = ports.http;
    ports.http = pebble.httpPort;
    return {
      ...pebble.flags,
      acmePort,
      hostPorts: `http=${ports.http},https=${ports.https}`,
      accessLogInterval: 1,
    };
  },
});

const post = async (path, body = {}) => expect((await host.root.post(`/v1/${path}`, body)).status).toBe(200);
const ok = (body) => ({ status: 200, body });

describe("a host with no sites yet", () => {
  const empty = useHost({ backEnds: ["web"] });

  test("passes the doctor's checks", async () => {
    await expect.poll(async () => (await empty.panelgate("doctor")).stdout, PATIENCE).not.toContain("FAIL");
  });
});

test("a PHP page runs as the account's own user, counts as bandwidth, and stops with a suspension", async () => {
  const site = await newSite(host, {
    "index.php": `<?php echo posix_geteuid(), " ", implode(",", posix_getgroups()), " ", $_SERVER["PATH_INFO"] ?? "";`,
    "big.txt": "x".repeat(300_000),
  });
  const { uid, gid } = host.userOf(site.owner);
  expect(site.domain.provisioning).toBe("pending");
  expect(await site.get()).toMatchObject(ok(`${uid} ${gid} `));
  expect(await visit(host, `http://www.${site.name}/index.php/a/b`)).toMatchObject(ok(`${uid} ${gid} /a/b`));
  expect(await site.get("/a/permalink")).toMatchObject(ok(`${uid} ${gid} `));
  expect(await visit(host, "http://unknown.test/")).toMatchObject({
    status: 404,
    body: "No site has this name.\n",
  });

  await site.get("/big.txt");
  const used = async () => (await host.root.get(`/v1/bandwidth/domains/${site.domain.id}`)).data.bytes_used;
  await expect.poll(used, PATIENCE).toBeGreaterThan(300_000);
  expect(await used()).toBeLessThan(300_200);

  const shop = await host.root.create(`/v1/domains/${site.domain.id}/subdomains`, { name: "shop" });
  await site.put(`${shop.document_root}/index.php`, "<?php echo 6 * 7;");
  for (const path of [`domains/${site.domain.id}`, `accounts/${site.owner.id}`]) {
    for (const [action, status] of [
      ["suspend", 403],
      ["unsuspend", 200],
    ]) {
      await post(`${path}/${action}`);
      await Promise.all([site.served(), host.provisioned("subdomains", shop)]);
      expect((await site.get("/big.txt")).status).toBe(status);
      expect(await visit(host, `http://${shop.full_name}/`)).toMatchObject({
        status,
        body: status === 200 ? "42" : "This site is suspended.\n",
      });
    }
  }

  const traces = [site.name, site.owner.id, site.owner.username, `-${uid}.`];
  const leftovers = () =>
    spawnSync("find", ["etc", "home", "run", "srv", "var"], { cwd: host.folder, encoding: "utf8" })
      .stdout.split("\n")
      .filter((path) => traces.some((trace) => path.includes(trace)));
  expect(leftovers().length).toBeGreaterThan(5);
  await host.root.delete(`/v1/accounts/${site.owner.id}`);
  await expect.poll(() => host.userOf(site.owner), PATIENCE).toBeUndefined();
  await expect.poll(leftovers, PATIENCE).toEqual([]);
  expect((await site.get()).status).toBe(404);
});

test("each domain's PHP settings are in force in the pool that they share, and follow the plan", async () => {
  const plan = await host.root.plan({ php_memory_limit_mb: 200, php_max_execution_time: -1 });
  const account = await host.root.account({ plan_id: plan.id });
  const page = `<?php ini_set("memory_limit", "999M");
    echo implode(" ", array_map("ini_get", ["memory_limit", "max_execution_time", "upload_max_filesize"]));
    echo " ", $_FILES["file"]["error"] ?? "-";`;
  const [first, second] = await Promise.all(
    [1, 2].map(() => newSite(host, { "index.php": page }, { account })),
  );
  const own = {
    memory_limit: "100M",
    max_execution_time: -1,
    upload_max_filesize: "1M",
    post_max_size: "3M",
  };
  expect((await host.root.patch(`/v1/domains/${first.domain.id}/php`, own)).data.provisioning).toBe(
    "pending",
  );
  await first.served();

  const upload = (site, mebibytes) => {
    writeFileSync(host.path("upload"), Buffer.alloc(mebibytes * 2 ** 20));
    return site.get("/", "-F", `file=@${host.path("upload")}`);
  };
  expect(await upload(first, 2)).toMatchObject(ok("100M 0 1M 1"));
  expect(await upload(second, 2)).toMatchObject(ok("200M 30 64M 0"));
  expect((await upload(first, 4)).status).toBe(413);

  await host.root.patch(`/v1/plans/${plan.id}`, { php_memory_limit_mb: 50 });
  await first.served();
  expect(await first.get()).toMatchObject(ok("50M 0 1M -"));
});

test("PHP source is never served as text, even when its version is not installed", async () => {
  const source = "<?php // secret";
  const files = {
    "index.php": source,
    "a.PHP": source,
    "b.phtml": source,
    "c.php.bak": source,
    ".env": source,
  };
  const site = await newSite(
    host,
    { ...files, "page.html": "hello" },
    { php_version: "5.2", provisioning: "failed" },
  );
  expect(await site.served("failed")).toBe(`PHP 5.2 is not installed; the server has ${PHP}`);
  expect(await site.get("/page.html")).toMatchObject(ok("hello"));
  const { body } = await host.root.post(`/v1/domains/${site.domain.id}/subdomains`, { name: "old" });
  expect(body.warnings).toEqual([expect.stringMatching(`^PHP 5.2 is not installed.* has ${PHP}$`)]);
  const paths = [
    "/",
    "/index.php/x",
    "/index.ph%70",
    "/x/../index.php",
    ...Object.keys(files).map((name) => `/${name}`),
  ];
  const bodies = async () =>
    (await Promise.all(paths.map((path) => site.get(path)))).map(({ body }) => body).join();
  expect((await site.get()).status).toBe(503);
  expect(await bodies()).not.toContain("secret");

  await host.root.patch(`/v1/domains/${site.domain.id}`, { php_version: PHP });
  await site.served();
  expect(await site.get()).toMatchObject(ok(""));
  expect(await bodies()).not.toContain("secret");
});

test("redirects and document roots keep awkward text as text", async () => {
  const site = await newSite(host);
  const document_root = `/home/${site.owner.username}/a b;}#'é{`;
  await host.root.patch(`/v1/domains/${site.domain.id}`, { document_root });
  await site.put(`${document_root}/index.php`, "<?php echo 'home';");
  const routes = [
    ["/a%20b;%24uri%7D%23'é", "https://example.com/x;y?z='1'#top", "302"],
    ["/index.php", "/", "301"],
    ["/form", "/new-form", "307"],
    ["/api", "/new-api", "308"],
  ];
  const rows = [];
  for (const [source_path, destination_url, redirect_type] of routes)
    rows.push(
      await host.root.create(`/v1/domains/${site.domain.id}/redirects`, {
        source_path,
        destination_url,
        redirect_type,
      }),
    );
  for (const row of rows) {
    await host.provisioned("redirects", row);
    expect(await site.get(row.source_path)).toMatchObject({
      status: Number(row.redirect_type),
      location: row.destination_url,
    });
  }
  expect(await site.get()).toMatchObject(ok("home"));
  expect(await site.get("/a/permalink")).toMatchObject(ok("home"));
});

test("a link that a tenant's PHP plants leads nowhere, and its PHP reads no other home", async () => {
  const victim = await newSite(host, { "secret.txt": "secret", "config.php": "<?php $password = 'secret';" });
  const theirs = `${host.userOf(victim.owner).home}/${victim.name}/public_html`;
  // Old enough for the opcode cache to keep, and as open as its owner can make it.
  const cached = `touch("config.php", 1e9); chmod(getenv("HOME"), 0777); require "config.php"; echo $password;`;
  expect(await victim.php(cached)).toBe("secret");

  const site = await newSite(host, { "own.txt": "own" });
  const targets = { file: `${theirs}/secret.txt`, folder: theirs, system: "/etc/passwd", mine: "own.txt" };
  await site.php(
    Object.entries(targets)
      .map(([name, target]) => `symlink("${target}", "${name}");`)
      .join(""),
  );
  expect(await site.get("/mine")).toMatchObject(ok("own"));
  for (const path of ["/file", "/folder/secret.txt", "/folder/config.php", "/system"]) {
    expect((await site.get(path)).status, path).toBe(404);
    const query = new URLSearchParams({ user_id: site.owner.id, path: site.domain.document_root + path });
    expect((await host.root.get(`/v1/files/content?${query}`)).status, path).toBe(403);
  }

  const closed = [
    targets.file,
    `${host.settings.dataDir}/master.key`,
    `${host.settings.dataDir}/tls.crt`,
    host.path(`/var/log/panelgate/${victim.name}.log`),
    host.path("/var/lib/panelgate-agent/nginx/sites.conf"),
  ];
  const sockets = [
    host.layout.agentSocket,
    host.path(`/run/panelgate-php/${PHP}-${host.userOf(victim.owner).uid}.sock`),
  ];
  expect([...closed, ...sockets].filter((path) => !existsSync(path))).toEqual([]);
  const reached = await site.php(`
    foreach (${JSON.stringify(closed)} as $path) if (is_readable($path)) echo $path;
    foreach (${JSON.stringify(sockets)} as $path) if (is_writable($path)) echo $path;
    @include "${theirs}/config.php"; echo $password ?? "nothing";`);
  expect(reached).toBe("nothing");

  await host.root.patch(`/v1/domains/${site.domain.id}`, {
    document_root: `${site.domain.document_root}/folder`,
  });
  await site.served();
  expect((await site.get("/secret.txt")).status).toBe(404);
});

test("the site serves the certificate that was issued through it, and then one that is uploaded", async () => {
  const site = await newSite(host, { "index.php": "<?php echo $_SERVER['HTTPS'];" });
  const trusting = (roots, name = site.name) => {
    writeFileSync(host.path("roots.pem"), roots);
    return visit(host, `https://${name}/`, "--cacert", host.path("roots.pem"));
  };
  const installed = async () => {
    const read = () =>
      host.sql("select provisioning from certificates where domain_id = $1", [site.domain.id]);
    await expect.poll(read, PATIENCE).toEqual([{ provisioning: "active" }]);
  };
  const root = await pebble.root();
  expect((await trusting(root)).error).toContain("unrecognized name");

  const shop = await host.root.create(`/v1/domains/${site.domain.id}/subdomains`, { name: "shop" });
  await site.put(`${shop.document_root}/index.html`, "shop");
  await host.provisioned("subdomains", shop);
  await post(`ssl/domains/${site.domain.id}/issue`);
  await installed();
  expect(await trusting(root)).toMatchObject(ok("on"));
  expect(await trusting(root, `www.${site.name}`)).toMatchObject(ok("on"));
  expect(await trusting(root, shop.full_name)).toMatchObject(ok("shop"));

  const own = await makeCertificate({ names: [site.name] });
  await post(`ssl/domains/${site.domain.id}/upload`, pemOf(own));
  await installed();
  expect(await trusting(own.certificate)).toMatchObject(ok("on"));
  expect(readdirSync(host.path("/var/lib/panelgate-agent/nginx/certificates"))).toHaveLength(1);
});

test("a new domain orders its certificate, and then sends HTTP to HTTPS, but not from behind a proxy", async () => {
  const site = await newSite(host, { "index.html": "home" }, { ssl_type: "lets_encrypt" });
  const secure = `https://${site.name}/a?b=%2F`;
  await expect.poll(() => site.get("/a?b=%2F"), PATIENCE).toMatchObject({ status: 301, location: secure });
  expect(await site.get("/a?b=%2F", "-d", "x=1")).toMatchObject({ status: 308, location: secure });
  expect((await visit(host, `http://www.${site.name}:${host.ports.http}/`)).location).toBe(
    `https://www.${site.name}:${host.ports.https}/`,
  );
  expect(await visit(host, `https://${site.name}/`, "-k")).toMatchObject(ok("home"));
  for (const header of [
    "X-Forwarded-Proto: https",
    "Forwarded: proto=https",
    'CF-Visitor: {"scheme":"https"}',
  ])
    expect(await site.get("/", "-H", header), header).toMatchObject(ok("home"));
  expect((await site.get("/", "-H", "X-Forwarded-Proto: http")).status).toBe(301);
  expect((await site.get("/.well-known/acme-challenge/none")).body).toBe("No such challenge\n");

  await post(`ssl/domains/${site.domain.id}/upload`, pemOf(await makeCertificate({ names: [site.name] })));
  await expect.poll(() => visit(host, `http://www.${site.name}/`), PATIENCE).toMatchObject(ok("home"));
  expect((await site.get()).status).toBe(301);
  await host.root.patch(`/v1/domains/${site.domain.id}`, { force_https: false });
  await site.served();
  expect(await site.get()).toMatchObject(ok("home"));
});

test("styles and scripts are compressed, and a site's logs can be read, whatever the length of its name", async () => {
  const text = "a{}".repeat(1000);
  const site = await newSite(host, { "a.css": text, "a.js": text });
  for (const path of ["/a.css", "/a.js"])
    expect((await site.get(path, "--compressed", "-i")).body).toMatch(/content-encoding: gzip.*a\{\}$/is);

  const name = `${"x".repeat(60)}.`.repeat(4).slice(0, 252 - site.name.length);
  const longest = await host.root.create(`/v1/domains/${site.domain.id}/subdomains`, { name });
  expect(longest.full_name).toHaveLength(253);
  await site.put(`${longest.document_root}/index.php`, '<?php echo "long"; error_log("from " . "PHP");');
  await host.provisioned("subdomains", longest);
  expect(await visit(host, `http://${longest.full_name}/`)).toMatchObject(ok("long"));

  const lines = async (rest) =>
    (await host.root.get(`/v1/domains/${site.domain.id}/logs/${rest}`)).data.lines;
  const holding = (...texts) => texts.map((each) => expect.stringContaining(each));
  await expect.poll(() => lines("access"), PATIENCE).toEqual(holding("GET /a.css", "GET /a.js"));
  await expect.poll(() => lines(`access?subdomain_id=${longest.id}`), PATIENCE).toEqual(holding("GET / "));
  expect(await lines(`error?subdomain_id=${longest.id}`)).toEqual(holding("from PHP"));
  expect(await lines("error")).toEqual([]);
  const counted = async () => (await host.root.get(`/v1/bandwidth/domains/${site.domain.id}`)).data.requests;
  await expect.poll(counted, PATIENCE).toBe(3);
});

test("the API's own name is validated through nginx, and leaves a site of that name alone", async () => {
  const site = await newSite(host, { "index.html": "site" });
  await site.served();
  await host.restart({ acmeApiName: "panel.example.test" });
  const challenge = "http://panel.example.test/.well-known/acme-challenge/none";
  await expect.poll(() => visit(host, challenge), PATIENCE).toMatchObject({ body: "No such challenge\n" });
  // On a slow machine the first try comes before nginx has the name, and the second within two minutes.
  const issued = () => host.sql("select name from api_certificates where full_chain is not null");
  await expect.poll(issued, { ...PATIENCE, timeout: 150_000 }).toEqual([{ name: "panel.example.test" }]);

  await host.restart({ acmeApiName: site.name });
  await expect
    .poll(() => visit(host, challenge), PATIENCE)
    .toMatchObject({ body: "No site has this name.\n" });
  expect(await site.get()).toMatchObject(ok("site"));
}, 240_000);

test("a site that nginx refuses fails alone, and so does what is new while the operator's files are faulty", async () => {
  const [good, bad] = await Promise.all([1, 2].map(() => newSite(host, { "index.html": "hello" })));
  const setRoot = (root) =>
    host.sql("update domains set document_root = $1 where id = $2", [root, bad.domain.id]);
  await setRoot(`/home/${bad.owner.username}/${"é".repeat(3000)}`);
  expect(await bad.served("failed")).toContain("nginx refuses the configuration: too long parameter");
  await setRoot(`/home/${bad.owner.username}/"; root "/etc`);
  expect(await bad.served("failed")).toContain("documentRoot must be a path within the home");
  expect(await good.get()).toMatchObject(ok("hello"));

  onTestFinished(() => rmSync(host.path("/etc/nginx/conf.d/typo.conf"), { force: true }));
  host.write("/etc/nginx/conf.d/typo.conf", "no_such_directive;");
  await setRoot(bad.domain.document_root);
  expect(await bad.served("failed")).toContain('unknown directive "no_such_directive"');
  await good.served();
  expect(await good.get()).toMatchObject(ok("hello"));
  expect((await host.panelgate("doctor")).stdout).toMatch(/FAIL {2}nginx accepts .*typo\.conf:1/);
  rmSync(host.path("/etc/nginx/conf.d/typo.conf"));
  await bad.served();
  expect(await bad.get()).toMatchObject(ok("hello"));
});

test("an nginx that stops while it is asked to reload is not said to have refused", async () => {
  await host.agent.stop();
  const workers = async () =>
    (await listProcesses())
      .filter(({ parent }) => parent === host.daemons.nginx.child.pid)
      .map(({ pid }) => pid);
  const before = await workers();
  const outcome = loadSites(host.layout, "never loaded").catch((error) => error.message);
  await expect.poll(workers, PATIENCE).not.toEqual(before);
  await host.daemons.nginx.stop();
  expect(await outcome).toBe("nginx is not running");
});

test("a daemon that is down shows as failed, and what was made meanwhile is served when it returns", async () => {
  const site = await newSite(host, { "index.php": "<?php echo 1;" });
  expect(await host.panelgate("doctor")).toMatchObject({ code: 0 });
  await host.daemons.nginx.stop();
  const later = await newSite(
    host,
    { "index.php": "<?php echo 2;" },
    { php_version: undefined, provisioning: "failed" },
  );
  expect(await later.served("failed")).toBe("nginx is not running");
  expect((await host.panelgate("doctor")).stdout.match(/(?<=FAIL .*\n +To mend it: ).*/g)).toEqual([
    "systemctl restart nginx panelgate",
  ]);

  await host.daemons.nginx.start();
  await Promise.all([site.served(), later.served()]);
  expect([await site.get(), await later.get()]).toMatchObject([ok("1"), ok("2")]);

  await host.restart({ backEnds: "" });
  await site.served("recorded");
  expect((await site.get()).status).toBe(404);
  expect(
    readFileSync(`${host.userOf(site.owner).home}/${site.name}/public_html/index.php`, "utf8"),
  ).toContain("echo 1");
});

// A customer's own PHP and cron job run into their plan's limits, and into the walls between accounts.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, rmSync, statSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { kernelNameOf } from "../../../src/host/confinement/places.js";
import { listProcesses } from "../../../src/host/machine/processes.js";
import { newFtpAccount } from "../../helpers/logins.js";
import { reservePort } from "../../helpers/ports.js";
import { PHP } from "./support/daemons/web.js";
import { openFtp } from "./support/ftp-client.js";
import { PATIENCE, useHost } from "./support/host.js";
import { FORK, GRAB, processesOf, SPIN } from "./support/loads.js";
import { newSite } from "./support/sites.js";

const host = useHost({
  backEnds: ["web", "cron", "ftp"],
  embedded: true,
  // No certificate is ordered, so the directory is never asked.
  settings: async () => ({
    acmeDirectory: `https://127.0.0.1:${await reservePort()}/`,
    acmePort: await reservePort(),
  }),
});

async function siteOn(limits, files) {
  const plan = await host.root.plan(limits);
  return {
    plan,
    ...(await newSite(host, files, { account: await host.root.account({ plan_id: plan.id }) })),
  };
}
const namesOf = async (site) => (await processesOf(host, site)).map(({ name }) => name);
const useOf = async ({ owner }) => (await host.root.get(`/v1/accounts/${owner.id}/resource-usage`)).data;
const homeFile = (site, name) => join(host.userOf(site.owner).home, name);
const detach = (site, command) => site.php(`exec(${JSON.stringify(`setsid ${command} >/dev/null 2>&1 &`)});`);

// cron starts it at the next full minute, so the last test looks at what it did.
let scheduled;
test("a job is scheduled on a small plan", async () => {
  scheduled = await siteOn({ memory_limit_mb: 64, process_limit: 10 });
  await scheduled.put(
    `/home/${scheduled.owner.username}/job.sh`,
    `[ -e report ] && exit
    php -d memory_limit=-1 -r '$text = str_repeat("x", 100 << 20);'; echo "memory $?" >draft
    sh -c 'for n in $(seq 20); do sleep 2 & echo $n >forks; done'
    echo "$1 $USER" >/tmp/from-cron; mv draft report; exec sleep 300`,
  );
  const job = {
    domain_id: scheduled.domain.id,
    task_name: "job",
    command: String.raw`sh job.sh '100% \ $é'`,
  };
  const row = await host.root.create("/v1/cron-jobs", { ...job, minute: "*", hour: "*" });
  expect(await host.provisioned("cron_jobs", row)).toBe("");
});

test("PHP is held to the plan's memory, processes and CPU, which resource-usage reports", async () => {
  const site = await siteOn(
    { memory_limit_mb: 96, process_limit: 12, cpu_limit_percent: 10, php_memory_limit_mb: 512 },
    { "grab.php": GRAB, "fork.php": FORK, "spin.php": SPIN },
  );
  const neighbour = await newSite(host, { "grab.php": GRAB });
  const spent = Number((await site.get("/spin.php")).body);
  expect(spent).toBeGreaterThan(0);
  expect(spent).toBeLessThan(15);

  await host.root.patch(`/v1/plans/${site.plan.id}`, { cpu_limit_percent: -1 });
  expect((await site.get("/grab.php?mb=150")).status).toBe(502);
  expect((await neighbour.get("/grab.php?mb=150")).body).toBe("150");
  const holding = site.get("/grab.php?mb=40&seconds=4");
  await expect.poll(async () => (await useOf(site)).memory_usage_mb, PATIENCE).toBeGreaterThan(40);
  expect((await holding).body).toBe("40");

  // PHP-FPM's master and its workers count too.
  expect(Number((await site.get("/fork.php")).body)).toSatisfy((count) => count >= 7 && count <= 10);
  await site.put("still.txt", "File work goes on at the limit.");
  expect(await useOf(site)).toMatchObject({
    available: true,
    memory_usage_mb: expect.toSatisfy((used) => used < 96),
    memory_limit_mb: 96,
    process_count: expect.toSatisfy((count) => count >= 8 && count <= 12),
    process_limit: 12,
    cpu_limit_percent: -1,
    recorded_at: expect.any(String),
  });
  const busy = neighbour.php(SPIN.slice(5));
  await expect.poll(async () => (await useOf(neighbour)).cpu_usage_percent, PATIENCE).toBeGreaterThan(0);
  await busy;
});

test("reads are held to the plan's rate, and the licence and the doctor agree on what is enforced", async () => {
  const features = (await host.root.get("/v1/license/features")).data.filter(({ name }) =>
    /_(limit|bps)/.test(name),
  );
  const { code, stdout } = await host.panelgate("doctor");
  expect([code, features.length]).toEqual([0, 6]);
  for (const { name, enabled, obstacle } of features)
    expect(stdout).toContain(
      enabled ? `ok    ${name} can be enforced` : `warn  ${name} can be enforced: ${obstacle}`,
    );

  const site = await siteOn({ io_read_bps: 2 ** 20 });
  const seconds =
    await site.php(`exec("dd if=/dev/zero of=data bs=1M count=2 conv=fsync"); $start = microtime(true);
    exec("dd if=data of=/dev/null bs=64k iflag=direct"); echo microtime(true) - $start;`);
  expect(Number(seconds)).toBeGreaterThan(1.5);
});

test("an FTP session and the worker for files are in the account's group", async () => {
  const site = await newSite(host, { "a.txt": "a" });
  const login = await host.root.create("/v1/ftp-accounts", newFtpAccount({ domain_id: site.domain.id }));
  await host.provisioned("ftp_accounts", login);
  // Or the agent's next pass would move the session.
  await host.server.stop();
  expect((await openFtp(host, login)).welcome).toMatch(/^230/);
  const own = await processesOf(host, site);
  expect(own.map(({ name }) => name).sort()).toEqual(["node", "proftpd"]);
  for (const { pid, uid } of own)
    expect(readFileSync(`/proc/${pid}/cgroup`, "utf8")).toContain(`/${kernelNameOf(host.layout)}/${uid}`);
  for (const folder of ["/var/log/proftpd", "/var/lib/panelgate-ftp"])
    expect(statSync(host.path(folder)).mode & 0o7).toBe(0);
});

test("accounts share no temporary folder, and see neither others' command lines nor logs", async () => {
  const [first, second] = await Promise.all([newSite(host), newSite(host)]);
  const files = ["/tmp", "/var/tmp", "/dev/shm"].map((folder) => `${folder}/${first.name}`);
  await detach(first, "sleep 61.5");
  await first.php(`foreach (${JSON.stringify(files)} as $file) touch($file);`);
  const look = `echo json_encode([
    array_map("file_exists", ${JSON.stringify(files)}),
    str_contains(shell_exec("cat /proc/[0-9]*/cmdline"), "sleep\\x0061.5"),
    glob("{/var/log,${host.path("/var/log")},/var/spool/cron}/*", GLOB_BRACE),
    trim(shell_exec("grep NoNewPrivs /proc/self/status"))]);`;
  expect(JSON.parse(await first.php(look))).toEqual([[true, true, true], true, [], "NoNewPrivs:\t0"]);
  expect(JSON.parse(await second.php(look))).toEqual([[false, false, false], false, [], "NoNewPrivs:\t0"]);
  expect(files.filter(existsSync)).toEqual([]);

  const { uid } = host.userOf(first.owner);
  await host.root.delete(`/v1/accounts/${first.owner.id}`);
  await expect.poll(() => existsSync(host.path(`/srv/panelgate/tmp/${uid}`)), PATIENCE).toBe(false);
  const left = async () => (await listProcesses()).filter((each) => each.uid === uid);
  await expect.poll(left, PATIENCE).toEqual([]);
});

test("a request outlasts another account's first pool, and its own site's change of version", async () => {
  const page = `<?php touch("begun"); for ($n = 0; $n < 400 && !file_exists("end"); $n++) usleep(100000); echo "done";`;
  const site = await newSite(host, { "index.php": page });
  const running = site.get();
  await expect.poll(() => existsSync(homeFile(site, `${site.name}/public_html/begun`)), PATIENCE).toBe(true);
  const other = await newSite(host, { "index.php": "<?php echo 1;" });
  expect((await other.get()).body).toBe("1");
  for (const each of [other, site])
    await host.root.patch(`/v1/domains/${each.domain.id}`, { php_version: "5.2" });
  await site.served("failed");
  await site.put("end", "");
  expect(await running).toMatchObject({ status: 200, body: "done" });
  const socket = host.path(`/run/panelgate-php/${PHP}-${host.userOf(site.owner).uid}.sock`);
  await expect.poll(() => existsSync(socket), PATIENCE).toBe(false);
});

test("an idle account has no PHP running, and a request starts it even while the agent is down", async () => {
  const site = await newSite(host, { "index.php": "<?php echo posix_getppid();" });
  const hasPhp = async () => (await namesOf(site)).includes(`php-fpm${PHP}`);
  expect(await hasPhp()).toBe(false);
  const master = (await site.get()).body;
  await expect.poll(hasPhp, PATIENCE).toBe(false);
  await host.agent.stop();
  expect(await site.get()).toMatchObject({ status: 200, body: expect.toSatisfy((next) => next !== master) });
  expect(await useOf(site)).toMatchObject({ available: false });
});

test("a program on the server's ports gets no connection, and does not keep the server from starting", async () => {
  const sites = await Promise.all([newSite(host), newSite(host)]);
  const databasePort = Number(readFileSync(join(host.settings.dataDir, "postgres/port"), "utf8"));
  const [{ acmePort }, ownPort] = [host.settings, await reservePort()];
  const program = `<?php foreach (array_slice($argv, 2) as $port) {
      $sockets[] = $socket = socket_create(AF_INET, SOCK_STREAM, 0);
      socket_set_option($socket, SOL_SOCKET, SO_REUSEADDR, $argv[1] == "listen" ? 1 : 0);
      socket_bind($socket, "127.0.0.1", (int) $port) or exit;
      if ($argv[1] == "listen") socket_listen($socket);
    } touch("ready"); sleep(120);`;
  for (const [site, args] of [
    [sites[0], `listen ${databasePort} ${ownPort}`],
    [sites[1], `bind ${acmePort}`],
  ]) {
    await site.put("program.php", program);
    await site.put("start.php", `<?php exec("setsid php program.php ${args} >/dev/null 2>&1 &");`);
  }
  await host.server.stop();
  expect(await host.panelgate("stop-database")).toMatchObject({ code: 0 });
  for (const site of sites) {
    await site.get("/start.php");
    await expect
      .poll(() => existsSync(homeFile(site, `${site.name}/public_html/ready`)), PATIENCE)
      .toBe(true);
  }
  const connects = (port) =>
    new Promise((resolve, reject) => {
      const socket = connect({ port, host: "127.0.0.1", timeout: 1500 }).on("error", reject);
      for (const event of ["connect", "timeout"]) socket.on(event, () => resolve(socket.destroy() && event));
    });
  expect([await connects(ownPort), await connects(databasePort)]).toEqual(["connect", "timeout"]);

  await host.server.start();
  for (const site of sites) expect(await namesOf(site)).not.toContain("php");
  expect(await connects(acmePort)).toBe("connect");
}, 120_000);

test("the pool and the crontab that an earlier release wrote are taken away", async () => {
  const site = await newSite(host);
  const { name, uid } = host.userOf(site.owner);
  const socket = host.path(`/run/php/panelgate-${PHP}-${uid}.sock`);
  const pool = `/etc/php/${PHP}/fpm/pool.d/panelgate-${uid}.conf`;
  await host.agent.stop();
  host.write(pool, `[${name}]\nuser = ${uid}\nlisten = ${socket}\npm = ondemand\npm.max_children = 1\n`);
  execFileSync("crontab", ["-u", name, "-"], { input: "5 4 1 1 * true\n" });
  await host.daemons.php.stop().then(host.daemons.php.start);
  const left = () => [host.path(pool), socket, `/var/spool/cron/crontabs/${name}`].filter(existsSync);
  expect(left()).toHaveLength(3);
  await host.agent.start();
  await expect.poll(left, PATIENCE).toEqual([]);
});

test("an installation enforces nothing until setup, which first lists who is over", async () => {
  rmSync(host.path("/etc/panelgate/enforce-limits"));
  const site = await siteOn({ process_limit: 12 }, { "fork.php": FORK });
  expect((await site.get("/fork.php?seconds=60")).body).toBe("20");
  expect(
    (await host.root.get("/v1/license/features")).data.find(({ name }) => name === "process_limit"),
  ).toMatchObject({
    enabled: false,
    obstacle: expect.stringContaining("host setup"),
  });
  const { stdout } = await host.panelgate("host", "setup");
  expect(stdout).toMatch(
    new RegExp(`over now:\n  ${site.owner.username} uses 2\\d, and its process_limit is 12\n`),
  );
  await expect
    .poll(async () => (await site.get("/fork.php?seconds=1", "-m", "3")).body, PATIENCE)
    .not.toBe("20");
});

test("a cron job has the same limits and /tmp, and a suspension ends it and what PHP has detached", async () => {
  await expect
    .poll(() => existsSync(homeFile(scheduled, "report")), { ...PATIENCE, timeout: 90_000 })
    .toBe(true);
  expect(readFileSync(homeFile(scheduled, "report"), "utf8")).toBe("memory 137\n");
  expect(Number(readFileSync(homeFile(scheduled, "forks"), "utf8"))).toBeLessThan(10);
  const { name } = host.userOf(scheduled.owner);
  await expect.poll(async () => (await useOf(scheduled)).process_count, PATIENCE).toBeLessThan(5);
  expect(await scheduled.php(`readfile("/tmp/from-cron");`)).toMatch(
    new RegExp(`^100% \\\\ \\$é ${name}\n$`),
  );
  await detach(scheduled, "tail -f /dev/null");
  await expect
    .poll(() => namesOf(scheduled), PATIENCE)
    .toEqual(expect.arrayContaining(["sleep", "tail", "node"]));

  await host.root.post(`/v1/accounts/${scheduled.owner.id}/suspend`, {});
  await expect.poll(() => namesOf(scheduled), PATIENCE).toEqual(["node"]);
}, 150_000);

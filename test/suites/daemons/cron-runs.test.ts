import { existsSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { listProcesses } from "../../../src/host/machine/processes.js";
import { refused, unique } from "../../helpers/api.js";
import { daemon } from "./support/daemon.js";
import { withSendmail } from "./support/daemons/mail.js";
import { PATIENCE, useHost } from "./support/host.js";

const host = useHost({ backEnds: ["cron", "mail"] });
const NEVER_SOON = { schedule: "0 0 29 2 *" };

async function newSite(limits = {}) {
  const account = await host.root.account({ plan_id: (await host.root.plan(limits)).id });
  const domain = await host.root.domain({ user_id: account.id });
  async function add(command, fields = NEVER_SOON) {
    const row = await host.root.create("/v1/cron-jobs", {
      domain_id: domain.id,
      task_name: unique("job"),
      command,
      ...fields,
    });
    const at = `/v1/cron-jobs/${row.id}`;
    return {
      row,
      at,
      run: () => host.root.post(`${at}/run`),
      logs: async (query = "") => (await host.root.get(`${at}/logs?${query}`)).data,
    };
  }
  const programs = async () => (await listProcesses()).filter(({ uid }) => uid === host.userOf(account).uid);
  return { account, domain, add, programs, run: async (...job) => (await (await add(...job)).run()).data };
}

/** The first message that Postfix sends out to the address, decoded. */
async function mailTo(address) {
  const find = () => host.sink.received.find(({ to }) => to === address);
  await expect.poll(find, PATIENCE).toBeDefined();
  const [headers, body] = find().text.split("\n\n");
  const words = [...headers.matchAll(/=\?UTF-8\?B\?(.+?)\?=/g)].map(([, word]) =>
    Buffer.from(word, "base64"),
  );
  return { headers, subject: words.join(""), body: `${Buffer.from(body, "base64")}` };
}

// What takes long starts here, and the last tests look at it.
let scheduled, slow;
beforeAll(async () => {
  await host.agent.stop();
  host.agent = daemon(withSendmail(host, host.agent.child.spawnargs), {
    ready: /ready at/,
    env: () => host.variables,
  });
  await host.agent.start();

  const site = await newSite();
  scheduled = {
    site,
    sound: await site.add("* * * * * echo 100\\%", {
      email_on_error: true,
      email_recipient: "sound@far.test",
    }),
    hung: await site.add("echo begun; sleep 300", { email_on_error: true, timeout_seconds: 1 }),
  };
  const job = await (await newSite()).add("echo first; until [ -e go ]; do sleep 0.5; done; echo second");
  slow = { job, reply: job.run() };
}, 60_000);

test("a job runs as its account, with its own /tmp and none of the wrapper's open files", async () => {
  const site = await newSite();
  const mark = unique("mark");
  const job = await site.add(
    `id -un; pwd; echo 'é $x' >/dev/stderr; touch /tmp/${mark}; ls -d /proc/$$/fd/[04-9] | wc -l; cat; exit 3`,
    { enabled: false },
  );
  const { status, data } = await job.run();
  const { name, home } = host.userOf(site.account);
  expect([status, data]).toEqual([
    200,
    {
      started_at: expect.any(String),
      finished_at: expect.any(String),
      exit_code: 3,
      output: `${name}\n${home}\né $x\n1\n`,
      truncated: false,
      timed_out: false,
      manual: true,
      email_failed: false,
    },
  ]);
  expect(Math.abs(Date.parse(data.started_at) - Date.now())).toBeLessThan(60_000);
  expect(existsSync(`/tmp/${mark}`)).toBe(false);
  expect(await job.logs()).toEqual([data]);
  const rows = [
    (await host.root.get(job.at)).data,
    (await host.root.patch(job.at, { command: "echo new" })).data,
    ...(await host.root.get(`/v1/cron-jobs?domain_id=${site.domain.id}`)).data,
  ];
  expect(rows.map((row) => row.last_run)).toEqual(Array(3).fill(data.started_at));
  expect((await job.run()).data.output).toBe("new\n");
  const audited = "select id from audit_events where resource_id = $1 and action = 'cron_job.started'";
  expect(await host.sql(audited, [job.row.id])).toHaveLength(2);
});

test("a run is within the plan's limits, and uses no more of its processes than the command does", async () => {
  const site = await newSite({ memory_limit_mb: 64, process_limit: 3 });
  await host.provisioned("cron_jobs", (await site.add("true")).row);
  const grab = await site.add("dd if=/dev/zero of=/dev/null bs=200M count=1");
  await expect.poll(async () => (await grab.run()).data.exit_code, PATIENCE).toBe(137);
  expect((await site.run("for n in 1 2 3 4; do sleep 1 & echo $n; done")).output).toMatch(/^1\n2\n.*fork/);
});

test("output of any size and any bytes is kept within bounds, and out of the job's reach", async () => {
  const site = await newSite();
  expect((await site.run(String.raw`printf 'a\0b\377c'`)).output).toBe("a\ufffdb\ufffdc");
  const whole = `${Array.from({ length: 500_000 }, (_, at) => at + 1).join("\n")}\n`;
  expect(await site.run("seq 500000")).toMatchObject({
    exit_code: 0,
    truncated: true,
    output: `${whole.slice(0, 16384)}\n[…]\n${whole.slice(-16384)}`,
  });
  expect(await site.run("seq 500000 | head -c 32768")).toMatchObject({
    truncated: false,
    output: whole.slice(0, 32768),
  });
  expect((await site.run(`ls ${host.path("/var/log/panelgate-cron")}`)).exit_code).toBe(2);
  expect(await site.run("echo 1700000000000000000 0 1 1; kill -KILL 0")).toMatchObject({
    exit_code: 137,
    timed_out: false,
  });
});

test("a timeout ends the run with its children, and no other program", async () => {
  const site = await newSite();
  const limit = { ...NEVER_SOON, timeout_seconds: 2 };
  expect(await site.run("tail -f /dev/null >/dev/null 2>&1 & exit 124", limit)).toMatchObject({
    exit_code: 124,
    timed_out: false,
  });
  const stubborn =
    "trap '' TERM; setsid sleep 300 & env -i sleep 300 >/dev/null 2>&1 & echo begun; sleep 300";
  const runs = await Promise.all(
    [stubborn, "sleep 300 & echo begun", "trap 'echo begun; exit' TERM; sleep 300 & wait"].map((command) =>
      site.run(command, limit),
    ),
  );
  expect(runs).toMatchObject(Array(3).fill({ exit_code: 124, timed_out: true, output: "begun\n" }));
  await expect.poll(async () => (await site.programs()).map(({ name }) => name), PATIENCE).toEqual(["tail"]);
});

test("a failed run is mailed as the account, and its name and output stay text", async () => {
  const site = await newSite();
  const task_name = "Sauvegarde «nuit» $(id) =?x?= Bcc: other@far.test 🌙";
  const fields = { ...NEVER_SOON, task_name, email_on_error: true, email_recipient: "o'ps@far.test" };
  expect(await site.run(String.raw`printf 'é\n.\nTo: x\377\0'; exit 3`, fields)).toMatchObject({
    email_failed: false,
  });
  const { headers, subject, body } = await mailTo("o'ps@far.test");
  expect(headers).toContain(`from userid ${host.userOf(site.account).uid}`);
  expect(headers).toContain(`From: Cron <cron@${site.domain.domain}>`);
  expect(headers).not.toContain("Bcc");
  expect(subject).toBe(`${task_name} (${site.domain.domain})`);
  expect(body).toMatch(/exit status 3\..*\r\n\r\né\r\n\.\r\nTo: x\r?$/);
});

test("a mail that cannot be handed over shows in the run", async () => {
  const site = await newSite({ process_limit: 1 });
  const job = await site.add("exit 1", { ...NEVER_SOON, email_on_error: true });
  await expect.poll(async () => (await job.run()).data.email_failed, PATIENCE).toBe(true);
});

test("the last 20 runs are kept and paged, through a suspension, until the job goes", async () => {
  const site = await newSite();
  const job = await site.add("echo >>count; wc -l <count");
  for (let count = 0; count < 21; count++) await job.run();
  const numbers = async (query) => (await job.logs(query)).map(({ output }) => Number(output));
  expect(await numbers()).toEqual(Array.from({ length: 20 }, (_, at) => 21 - at));
  expect(await numbers("limit=2&page=2")).toEqual([19, 18]);
  const { total, next_cursor } = (await host.root.get(`${job.at}/logs?limit=2`)).body;
  await job.run();
  expect([total, await numbers(`limit=2&cursor=${next_cursor}`)]).toEqual([20, [19, 18]]);

  const folder = host.path("/var/log/panelgate-cron", `${host.userOf(site.account).uid}`, job.row.id);
  utimesSync(folder, 0, 0);
  await host.root.post(`/v1/accounts/${site.account.id}/suspend`);
  await host.provisioned("cron_jobs", job.row);
  expect(await job.run()).toMatchObject(refused(403, "ACCOUNT_SUSPENDED"));
  expect(await job.logs()).toHaveLength(20);
  await host.root.delete(job.at);
  await expect.poll(() => existsSync(folder), PATIENCE).toBe(false);
  await host.root.delete(`/v1/accounts/${site.account.id}`);
  await expect.poll(() => existsSync(join(folder, "..")), PATIENCE).toBe(false);
});

test("a test key's job never runs", async () => {
  const key = await host.root.key({ environment: "test" });
  const domain = await key.domain({ user_id: (await key.account()).id });
  const { id } = await key.create("/v1/cron-jobs", { domain_id: domain.id, command: "true" });
  expect(await key.post(`/v1/cron-jobs/${id}/run`)).toMatchObject(refused(409, "CONFLICT"));
});

test("a long run is answered with what there is, and goes on without the agent", async () => {
  const { job, reply } = slow;
  expect((await reply).body).toMatchObject({
    data: { output: "first\n", exit_code: null, finished_at: null },
    warnings: [expect.stringContaining("still running")],
  });
  expect(await job.run()).toMatchObject(refused(409, "CONFLICT"));
  await host.agent.stop();
  expect((await host.root.get(job.at)).body).toMatchObject({
    data: { last_run: null },
    warnings: [expect.stringContaining("last_run")],
  });
  expect((await job.run()).status).toBe(503);
  writeFileSync(join(host.userOf({ id: job.row.user_id }).home, "go"), "");
  await host.agent.start();
  await expect.poll(job.logs, PATIENCE).toMatchObject([{ output: "first\nsecond\n", exit_code: 0 }]);
}, 90_000);

test("cron's own runs are logged, timed and mailed too", async () => {
  const { site, sound, hung } = scheduled;
  const first = (job) => async () => (await job.logs()).at(-1);
  await expect
    .poll(first(sound), { ...PATIENCE, timeout: 90_000 })
    .toMatchObject({ output: "100%\n", exit_code: 0, manual: false });
  await expect
    .poll(first(hung), PATIENCE)
    .toMatchObject({ output: "begun\n", timed_out: true, manual: false });
  expect((await mailTo(site.account.email)).body).toMatch(/timeout of 1 s.*begun/s);
  expect(host.sink.received.map(({ to }) => to)).not.toContain("sound@far.test");
}, 150_000);

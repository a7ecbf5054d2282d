import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import { jobsOf as installedJobs } from "./support/daemons/cron.js";
import { PATIENCE, useHost } from "./support/host.js";

const host = useHost({ backEnds: ["cron"] });

const jobsOf = (account) => installedJobs(host, account);

async function newJob(fields = {}, api = host.root) {
  const account = await api.account();
  const domain = await api.domain({ user_id: account.id });
  const values = {
    domain_id: domain.id,
    task_name: "job",
    command: "true",
    minute: "5",
    hour: "4",
    ...fields,
  };
  return { account, domain, values, job: await api.create("/v1/cron-jobs", values) };
}

test("a job is installed for the account's user, and follows its switch, suspensions and deletion", async () => {
  const { account, domain, job } = await newJob({ command: "date +%F | tr '\\n' x", day_of_week: "mon-fri" });
  const installed = ["5 4 * * mon-fri date +%F | tr '\\n' x"];
  expect(job.provisioning).toBe("pending");
  await host.provisioned("cron_jobs", job);
  expect(jobsOf(account)).toEqual(installed);

  for (const [path, expected] of [
    [`cron-jobs/${job.id}/toggle`, []],
    [`cron-jobs/${job.id}/toggle`, installed],
    [`domains/${domain.id}/suspend`, []],
    [`domains/${domain.id}/unsuspend`, installed],
    [`accounts/${account.id}/suspend`, []],
    [`accounts/${account.id}/unsuspend`, installed],
  ]) {
    expect((await host.root.post(`/v1/${path}`, {})).status).toBe(200);
    await host.provisioned("cron_jobs", job);
    expect(jobsOf(account), path).toEqual(expected);
  }

  const spool = host.path(`/etc/cron.d/panelgate-${host.userOf(account).uid}`);
  await host.root.delete(`/v1/accounts/${account.id}`);
  await expect.poll(() => host.userOf(account), PATIENCE).toBeUndefined();
  expect(existsSync(spool)).toBe(false);
});

test("a job that cron refuses fails alone, and a deletion behind the API's back is found", async () => {
  const { account, values, job } = await newJob();
  const other = await host.root.create("/v1/cron-jobs", { ...values, minute: "6" });
  await host.sql("update cron_jobs set hour = '99' where id = $1", [job.id]);
  expect(await host.provisioned("cron_jobs", job, "failed")).toContain("bad hour");
  await host.provisioned("cron_jobs", other);
  expect(jobsOf(account)).toEqual(["6 4 * * * true"]);

  await host.sql("delete from cron_jobs where user_id = $1", [account.id]);
  await expect.poll(() => jobsOf(account), PATIENCE).toEqual([]);
});

test("a daemon or an agent that is away shows as failed, and rows converge when it returns", async () => {
  const { account, values, job } = await newJob();
  await host.provisioned("cron_jobs", job);
  await host.daemons.cron.stop();
  expect(await host.provisioned("cron_jobs", job, "failed")).toBe("cron is not running");
  expect(await host.panelgate("doctor")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("To mend it: systemctl start cron"),
  });
  await host.daemons.cron.start();
  await host.provisioned("cron_jobs", job);

  await host.agent.stop("SIGKILL");
  const later = await host.root.create("/v1/cron-jobs", { ...values, minute: "6" });
  expect(await host.provisioned("cron_jobs", later, "failed")).toContain("agent does not answer");
  await host.provisioned("cron_jobs", job, "active");
  await host.agent.start();
  await host.provisioned("cron_jobs", later);
  expect(jobsOf(account)).toHaveLength(2);

  const audited = await host.sql("select action from audit_events where resource_id = $1", [job.id]);
  expect(audited).toEqual([{ action: "cron_job.created" }]);
});

test("off returns rows to recorded, and on provisions what was recorded, but never test data", async () => {
  const { account, values, job } = await newJob();
  await host.provisioned("cron_jobs", job);
  await host.restart({ backEnds: "" });
  await host.provisioned("cron_jobs", job, "recorded");
  expect(jobsOf(account)).toEqual([]);
  const later = await host.root.create("/v1/cron-jobs", { ...values, minute: "6" });
  expect(later.provisioning).toBe("recorded");

  await host.restart({ backEnds: "cron" });
  const trial = await newJob({}, await host.root.key({ environment: "test" }));
  await host.provisioned("cron_jobs", later);
  expect(jobsOf(account)).toHaveLength(2);
  expect(trial.job.provisioning).toBe("recorded");
  await host.provisioned("cron_jobs", trial.job, "recorded");
  expect(host.userOf(trial.account)).toBeUndefined();
});

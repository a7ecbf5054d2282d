import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { asAccount } from "../../../src/host/confinement/entrance.js";
import { PHP } from "./support/daemons/web.js";
import { PATIENCE, useHost } from "./support/host.js";
import { FORK, GRAB, processesOf, SPIN } from "./support/loads.js";
import { startRootSystemd } from "./support/root-systemd.js";
import { newSite } from "./support/sites.js";

const host = useHost({ backEnds: ["web"] });

test("under systemd an account is a slice, and a socket unit starts its PHP", async () => {
  const { run, systemctl } = await startRootSystemd(host);
  const limits = { memory_limit_mb: 96, process_limit: 12, cpu_limit_percent: 10, php_memory_limit_mb: 512 };
  const plan = await host.root.plan(limits);
  const account = await host.root.account({ plan_id: plan.id });
  const site = await newSite(host, { "grab.php": GRAB, "fork.php": FORK, "spin.php": SPIN }, { account });
  const { uid } = host.userOf(account);
  const service = `panelgate-php${PHP}@${uid}.service`;
  const show = (unit, property) => systemctl("show", "--value", `--property=${property}`, unit);
  expect(await show(service, "ActiveState")).toBe("inactive");

  expect(Number((await site.get("/spin.php")).body)).toSatisfy((spent) => spent > 0 && spent < 15);
  await host.root.patch(`/v1/plans/${plan.id}`, { cpu_limit_percent: -1 });
  await expect.poll(() => show(`panelgate-${uid}.slice`, "CPUQuotaPerSecUSec"), PATIENCE).toBe("infinity");
  const master = await show(service, "MainPID");
  expect((await site.get("/grab.php?mb=150")).status).toBe(502);
  for (const { pid } of await processesOf(host, site))
    expect(readFileSync(`/proc/${pid}/cgroup`, "utf8")).toContain(`/panelgate-${uid}.slice/`);

  // As cron starts a job.
  const job = `php -d memory_limit=-1 -r '$text = str_repeat("x", 150 << 20);'; echo $? $(id -u); exit 3`;
  expect(await run(...asAccount(host.layout, uid), "sh", "-c", job)).toMatchObject({
    code: 3,
    stdout: `137 ${uid}\n`,
  });

  await systemctl("restart", "panelgate-agent");
  expect((await site.get("/grab.php?mb=40")).body).toBe("40");
  expect(Number((await site.get("/fork.php?seconds=100")).body)).toSatisfy(
    (count) => count >= 7 && count <= 10,
  );
  expect((await host.root.get(`/v1/accounts/${account.id}/resource-usage`)).data).toMatchObject({
    available: true,
    memory_usage_mb: expect.toSatisfy((used) => used > 1 && used < 96),
    process_count: expect.toSatisfy((count) => count >= 8 && count <= 12),
  });

  const names = async () => (await processesOf(host, site)).map(({ name }) => name);
  process.kill(Number(await show(service, "MainPID")), "SIGQUIT");
  await expect.poll(() => show(service, "ActiveState"), PATIENCE).toBe("inactive");
  expect((await site.get("/grab.php?mb=1")).body).toBe("1");
  expect(await show(service, "MainPID")).not.toBe(master);
  expect(await names()).toContain("sleep");

  await host.root.post(`/v1/accounts/${account.id}/suspend`, {});
  await expect.poll(names, PATIENCE).toEqual([]);
  await site.served();
  await host.root.post(`/v1/accounts/${account.id}/unsuspend`, {});
  await site.served();
  expect((await site.get("/grab.php?mb=1")).body).toBe("1");

  await host.root.delete(`/v1/accounts/${account.id}`);
  await expect.poll(() => systemctl("list-units", "--plain", "--no-legend", `*${uid}*`), PATIENCE).toBe("");
}, 180_000);

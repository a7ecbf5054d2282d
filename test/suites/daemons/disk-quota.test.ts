import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { fileOperations } from "../../../src/homes/file-operations.js";
import { confinementPlaces } from "../../../src/host/confinement/places.js";
import { backUp, RESTORED, restore } from "../../helpers/backups.js";
import { newFtpAccount, newMailbox } from "../../helpers/logins.js";
import { openFtp } from "./support/ftp-client.js";
import { PATIENCE, useHost } from "./support/host.js";
import { smtp } from "./support/mail-clients.js";
import { mariadbOf } from "./support/mariadb-clients.js";
import { newSite } from "./support/sites.js";

const MIB = 1024 * 1024;
const call = (program, ...args) => execFileSync(program, args, { encoding: "utf8", stdio: "pipe" });

const host = useHost({
  backEnds: ["web", "mail", "ftp", "mariadb"],
  // The homes get a btrfs of their own, whose quotas are off at first.
  settings({ layout, path }) {
    call("truncate", "--size=512M", path("btrfs.img"));
    call("mkfs.btrfs", "--quiet", path("btrfs.img"));
    mkdirSync(layout.homes, { recursive: true });
    call("mount", "-o", "loop", path("btrfs.img"), layout.homes);
    return { diskInterval: 1, mailLocalDomains: "full.test" };
  },
});
afterAll(async () => {
  await Promise.all([host.server?.stop(), host.agent?.stop()]);
  call("umount", "--lazy", host.layout.homes);
}, 60_000);

const onPlan = async (limits) => host.root.account({ plan_id: (await host.root.plan(limits)).id });
const usageOf = async ({ id }) => (await host.root.get(`/v1/accounts/${id}/disk-usage`)).data;
const eventually = (look) => expect.poll(look, PATIENCE);
const featureOf = async (name) =>
  (await host.root.get("/v1/license/features?limit=100")).data.find((each) => each.name === name);

async function eventsOf({ id }) {
  const query =
    "select action from audit_events where resource_id = $1 and action like 'disk%' order by created_at";
  return (await host.sql(query, [id])).map(({ action }) => action);
}

describe("on a file system without quotas", () => {
  test("an account that is over gets no mail or uploads, once setup has listed it, until it deletes", async () => {
    const account = await onPlan({ disk_quota_mb: 4 });
    const user_id = account.id;
    const site = await newSite(host, { "keep.txt": "" }, { account, name: "full.test" });
    const mailbox = await host.root.create("/v1/email-accounts", newMailbox(site.domain));
    const forwarder = await host.root.create(`/v1/domains/${site.domain.id}/email-forwarders`, {
      source: "info@full.test",
      destination: mailbox.email,
    });
    const login = await host.root.create(
      "/v1/ftp-accounts",
      newFtpAccount({ user_id, home_directory: "in" }),
    );
    const mariadb = mariadbOf(host);
    const database = await mariadb.database(site.domain);
    await host.provisioned("email_forwarders", forwarder);
    await host.provisioned("email_accounts", mailbox);
    await host.provisioned("ftp_accounts", login);

    async function deliver(to, text = "Hello") {
      const session = await smtp(host);
      return session.send("someone@elsewhere.test", to, text).finally(session.close);
    }
    async function upload() {
      const ftp = await openFtp(host, login);
      return ftp.transfer("STOR new.txt", "hello").finally(ftp.close);
    }
    const write = async () =>
      (await host.root.put("/v1/files/content", { user_id, path: "a", content: "a" })).status;

    // No part is over by itself, nor are any two.
    rmSync(confinementPlaces(host.layout).limitsSwitch);
    expect(await deliver(mailbox.email, `${"x".repeat(62)}\r\n`.repeat(24_000))).toMatch(/^250/);
    await mariadb.sql(database, "create table t engine MyISAM select repeat('x', 1500000) as text");
    await site.php(
      `mkdir("closed"); file_put_contents("closed/big", str_repeat("x", 1500000)); chmod("closed", 0);`,
    );
    await eventually(() => eventsOf(account)).toEqual(["disk_quota.exceeded"]);
    const use = await usageOf(account);
    for (const part of ["file_bytes", "mail_bytes", "database_bytes"])
      expect(use[part] / 1_500_000, part).toBeCloseTo(1, 1);
    expect(await deliver(mailbox.email)).toMatch(/^250/);

    const { stdout } = await host.panelgate("host", "setup");
    expect(stdout).toContain(`${account.username} uses 5, and its disk_quota_mb is 4`);
    await eventually(() => deliver(mailbox.email)).toMatch(/^452 4\.2\.2 .*disk quota/);
    expect(await deliver("info@full.test")).toMatch(/^452 4\.2\.2 /);
    await eventually(upload).toMatch(/^552 /);
    expect(await write()).toBe(403);

    const closed = `${site.domain.document_root}/closed`;
    chmodSync(closed.replace(`/home/${account.username}`, host.layout.homeOf(user_id)), 0o755);
    expect((await host.root.delete("/v1/files", { user_id, paths: [closed], permanent: true })).status).toBe(
      200,
    );
    await eventually(() => deliver(mailbox.email)).toMatch(/^250/);
    await eventually(upload).toBe("");
    expect(await write()).toBe(200);
    await eventually(() => eventsOf(account)).toEqual(["disk_quota.exceeded", "disk_quota.cleared"]);
  }, 180_000);

  test("doctor and the features say that programs are not held", async () => {
    expect((await host.panelgate("doctor")).stdout).toMatch(/warn .* to disk_quota_mb: .*quotas not enabled/);
    expect(await featureOf("disk_quota_mb")).toMatchObject({
      enabled: false,
      obstacle: expect.stringContaining("quotas not enabled"),
    });
  });

  test("an idle home is measured without a worker, as a worker would measure it", async () => {
    const { owner } = await newSite(host, { "a.txt": "123", "sub/b.txt": "4567" });
    await host.root.delete("/v1/files", {
      user_id: owner.id,
      paths: [(await host.root.get(`/v1/files?user_id=${owner.id}`)).data.files[0].path],
    });
    const { bytes, inodes } = await fileOperations.measure(host.layout.homeOf(owner.id));
    await host.restart();
    rmSync(host.layout.workerSocket(owner.id), { force: true });
    expect([bytes >= 7, await usageOf(owner)]).toMatchObject([
      true,
      { file_bytes: bytes, inodes_used: inodes },
    ]);
    expect(existsSync(host.layout.workerSocket(owner.id))).toBe(false);
  });
});

describe("on btrfs with quotas", () => {
  beforeAll(() => void call("btrfs", "quota", "enable", host.layout.homes));

  const gateOf = ({ id }) => dirname(host.layout.homeOf(id));
  const limitOf = (account) =>
    call("btrfs", "qgroup", "show", "-rf", "--raw", gateOf(account)).split("\n")[2].split(/ +/)[3];
  const isLimited = (account, mebibytes) => eventually(() => limitOf(account)).toBe(String(mebibytes * MIB));
  const fill = (mebibytes) => `<?php $file = fopen("big", "w"); $block = str_repeat("x", ${MIB});
    for ($done = 0; $done < ${mebibytes} && @fwrite($file, $block) === ${MIB}; $done++); echo $done;`;

  test("PHP on a plan of 20 MB cannot write 60, and the account can always delete", async () => {
    const account = await onPlan({ disk_quota_mb: 20 });
    const site = await newSite(host, { "fill.php": fill(60), "small.txt": "a" }, { account });
    await isLimited(account, 24);
    expect(Number((await site.get("/fill.php")).body)).toSatisfy((written) => written >= 20 && written <= 24);
    await eventually(() => eventsOf(account)).toEqual(["disk_quota.exceeded"]);

    // Far over, where btrfs refuses even a rename, and with none of the server's own folders made.
    rmSync(join(host.layout.homeOf(account.id), ".panelgate"), { recursive: true });
    await host.root.patch(`/v1/plans/${account.plan_id}`, { disk_quota_mb: 5 });
    await isLimited(account, 8);
    const { id: user_id } = account;
    const remove = (name, permanent) =>
      host.root.delete("/v1/files", { user_id, paths: [`${site.domain.document_root}/${name}`], permanent });
    expect((await host.root.get(`/v1/files/trash?user_id=${user_id}`)).status).toBe(200);
    expect([(await remove("small.txt", true)).status, (await remove("big", false)).status]).toEqual([
      200, 200,
    ]);
    expect(limitOf(account)).toBe(String(8 * MIB));
    expect((await host.root.post("/v1/files/trash/empty", { user_id })).status).toBe(200);
    await eventually(() => eventsOf(account)).toEqual(["disk_quota.exceeded", "disk_quota.cleared"]);
    await site.put("after.txt", "a");

    await host.root.patch(`/v1/plans/${account.plan_id}`, { quota_mode: "monitor" });
    await eventually(() => limitOf(account)).toBe("none");
    expect((await site.get("/fill.php")).body).toBe("60");
    await host.root.delete(`/v1/accounts/${user_id}`);
    await eventually(() => existsSync(gateOf(account))).toBe(false);
  }, 180_000);

  test("a restore has room for the old files and the new", async () => {
    const account = await onPlan({ disk_quota_mb: 10 });
    const site = await newSite(host, { "fill.php": fill(9) }, { account });
    await isLimited(account, 13);
    expect((await site.get("/fill.php")).body).toBe("9");
    expect(await restore(host.root, await backUp(host.root, site.domain))).toMatchObject(RESTORED);
    expect((await usageOf(account)).file_bytes).toBeGreaterThan(9 * MIB);
    await isLimited(account, 13);
  }, 120_000);

  test("doctor counts the homes that were made before", async () => {
    const { stdout } = await host.panelgate("doctor");
    expect(stdout).toMatch(/warn .* to disk_quota_mb: btrfs limits only subvolumes, and \d+ of the homes/);
    expect(stdout).toContain("to inode_quota: btrfs does not count files");
  });
});

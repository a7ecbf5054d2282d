// A release hosts a site with every back end that it has. Today's build is installed over it, as the manual says.
import { mkdirSync, rmSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { installProduct } from "../daemons/support/daemon.js";
import { releases } from "./support/builds.js";
import { becomes, certify } from "./support/fill.js";
import { fillHost, SERVES, settled, spoilAndRestore, useWholeHost } from "./support/hosting.js";
import { losses, read, targetsOf } from "./support/reads.js";
import { emptyTables } from "./support/tables.js";

/** data-folder.test.ts fills these. */
const NOT_HOSTED = ["jobs", "key_expiry_notices"];

const hosts = [];
for (const release of releases) {
  const help = await release.command(["serve", "--help"]);
  const offered = /--back-ends(.*?)\n {2}-/s.exec(help)[1].match(/\w+/g);
  hosts.push({
    name: release.name,
    release,
    backEnds: Object.keys(SERVES).filter((name) => offered.includes(name)),
  });
}

describe.each(hosts)("from $name", ({ release, backEnds }) => {
  let command, made, empty, before, after;

  function point(main) {
    mkdirSync(dirname(command), { recursive: true });
    rmSync(command, { force: true });
    symlinkSync(main, command);
    return command;
  }

  const host = useWholeHost({
    backEnds,
    product(folder) {
      command = join(folder, "panelgate");
      return point(release.main);
    },
  });

  beforeAll(async () => {
    made = await fillHost(host);
    const mailbox = async () => (await host.root.get(`/v1/email-accounts/${made.mailbox.id}`)).data;
    await becomes(mailbox, { used_quota_mb: 1 });
    const targets = await targetsOf(host.root, made);
    before = await read(host.root, targets);
    empty = await emptyTables(host.settings.dataDir);
    expect(host.takeErrors()).toEqual([]);

    point(installProduct(host.path("/opt/today")));
    expect(await host.panelgate("host", "setup")).toMatchObject({ code: 0, stderr: "" });
    await host.restart();
    for (const each of Object.values(host.daemons)) await each.stop().then(each.start);
    await becomes(() => host.panelgate("doctor"), { code: 0 });
    await settled(host, made);
    after = await read(host.root, targets);
  }, 400_000);

  test("the release has stored a row in every table", () => {
    expect(empty.filter((name) => !NOT_HOSTED.includes(name))).toEqual([]);
  });

  test("every route reads as it did", () => {
    // The release left mail and databases out of the disk's use.
    const target = Object.keys(before).find((each) => each.includes("/disk-usage"));
    const { used_mb, usage_percent, used_bytes, ...rest } = before[target];
    expect(losses({ ...before, [target]: { ...rest, file_bytes: used_bytes } }, after)).toEqual([]);
  });

  test.each(backEnds)("%s serves what it served", (name) => SERVES[name](host, made));

  test("the site backup restores the files and the database", () => spoilAndRestore(host, made));

  test("the certificate is renewed, and served", async () => {
    expect((await certify(host.root, made.domain, "renew")).fingerprint).not.toBe(
      made.certificate.fingerprint,
    );
    await settled(host, made);
    await SERVES.web(host, made);
  });
});

import { execFileSync } from "node:child_process";
import {
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { expect, onTestFinished, test, vi } from "vitest";
import { readSettings } from "../../../src/app/settings.js";
import { openDatabase } from "../../../src/core/db/database.js";
import { publishViews } from "../../../src/host/back-end/views.js";
import { BACK_ENDS, loadBackEnds } from "../../../src/host/back-ends.js";
import { hostOf } from "../../../src/host/machine/layout.js";
import { userNamed } from "../../../src/host/machine/passwd.js";
import { setUpHost } from "../../../src/host/setup/setup.js";
import { createDatabase, query } from "../../helpers/database.js";
import { panelgate } from "../../helpers/process.js";
import { makeScratch, removeScratch } from "../../helpers/scratch.js";

function newRoot(env) {
  const root = makeScratch();
  onTestFinished(() => removeScratch(root));
  const flags = ["--host-root", root, "--server-user", "nobody", "--data-dir", join(root, "data")];
  return { root, run: (...args) => panelgate([...args, ...flags], env).ended };
}

test("setup lists packages, writes nothing on a dry run, and repeats without a change", async () => {
  const { root, run } = newRoot();
  const setup = (...more) => run("host", "setup", "--back-ends", "Web, cron", ...more);
  const base = join(root, "etc/nginx/conf.d/panelgate.conf");
  const dry = await setup("--dry-run");
  expect(dry.code).toBe(0);
  expect(dry.stdout).toContain("Packages: nginx php-fpm logrotate systemd cron\n");
  expect(dry.stdout).toContain(`create    ${base}`);
  expect(readdirSync(root)).toEqual([]);

  expect((await setup()).stdout).toContain("systemctl restart nginx");
  expect(readFileSync(base, "utf8")).toContain("listen 0.0.0.0:80;");
  execFileSync("logrotate", ["--debug", "--state=/dev/null", join(root, "etc/logrotate.d/panelgate")], {
    stdio: "pipe",
  });
  expect((await setup()).stdout).not.toMatch(/create|update|systemctl/);
  expect((await setup("--host-ports", "http=8080")).stdout).toContain(`update    ${base}`);
  expect((await setup("--host-ports", "htp=8080")).stderr).toContain("--host-ports has htp");

  const doctor = await run("doctor", "--back-ends", "web");
  expect(doctor.code).toBe(1);
  expect(doctor.stdout).toContain(`${base} is outdated\n        To mend it: panelgate host setup`);
  expect(doctor.stdout).toContain("To mend it: systemctl restart panelgate-agent");
});

test("setup writes nothing while a file that it needs is someone else's", async () => {
  const { root, run } = newRoot();
  const theirs = join(root, "etc/logrotate.d/panelgate");
  mkdirSync(join(theirs, ".."), { recursive: true });
  writeFileSync(theirs, "mine\n");
  const { code, stderr } = await run("host", "setup", "--back-ends", "web");
  expect([code, stderr]).toEqual([1, expect.stringContaining(`${theirs} is not ours`)]);
  expect(readFileSync(theirs, "utf8")).toBe("mine\n");
  expect(existsSync(join(root, "etc/nginx"))).toBe(false);
});

test.each(["host setup", "doctor", "agent"])(
  "%s refuses a Node that cannot change its user",
  async (command) => {
    // As Debian 13's own does.
    const refusal = "process.seteuid = () => { throw new Error('seteuid() disabled') }";
    const { root, run } = newRoot({
      NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(refusal)}`,
    });
    const { code, stderr } = await run(...command.split(" "), "--back-ends", "web");
    expect([code, stderr]).toEqual([1, expect.stringMatching(/nodejs\.org.*seteuid\(\) disabled/)]);
    expect(readdirSync(root)).toEqual([]);
  },
);

test("a back end with views gets a role that reads them and nothing else, on a port that stays", async () => {
  const { root } = newRoot();
  const file = join(root, "etc/sample.conf");
  BACK_ENDS.sample = async () => ({
    packages: [],
    versions: {},
    units: [],
    views: { names: "select name from things where not secret" },
    configuration: (_, reader) => [{ path: file, content: JSON.stringify(reader()), mode: 0o600 }],
  });
  onTestFinished(() => delete BACK_ENDS.sample);
  vi.spyOn(console, "log").mockImplementation(() => {});
  const dataDir = join(root, "data");
  const settings = {
    ...readSettings({ hostRoot: root, serverUser: "nobody", dataDir }, {}),
    backEnds: ["sample"],
  };
  const written = () => JSON.parse(readFileSync(file, "utf8").split("\n")[1]);
  const { uid, gid } = userNamed("nobody");
  mkdirSync(dataDir);
  chownSync(dataDir, uid, gid);

  await setUpHost(settings, {});
  const { port, password } = written();
  expect(readFileSync(join(dataDir, "postgres/fixed-port"), "utf8")).toBe(String(port));
  expect(statSync(join(dataDir, "postgres/fixed-port")).uid).toBe(uid);

  const databaseUrl = await createDatabase();
  await query(databaseUrl, "create table things as values ('shown', false), ('hidden', true)");
  await query(
    databaseUrl,
    "alter table things rename column1 to name; alter table things rename column2 to secret",
  );
  await setUpHost({ ...settings, databaseUrl }, {});
  expect(written().password).toBe(password);
  const db = openDatabase(databaseUrl, console);
  const [sample] = await loadBackEnds(["sample"]);
  for (const _ of [1, 2]) await publishViews({ db, databaseUrl }, hostOf(settings), sample);
  await db.destroy();

  const client = new pg.Client(written());
  await client.connect();
  onTestFinished(() => client.end());
  expect((await client.query("select * from names")).rows).toEqual([{ name: "shown" }]);
  await client.query("set default_transaction_read_only = off");
  for (const statement of ["select * from public.things", "delete from names", "create table more ()"])
    await expect(client.query(statement), statement).rejects.toThrow("permission denied");
});

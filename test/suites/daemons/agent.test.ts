import { execFileSync, spawn } from "node:child_process";
import { randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import {
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { agentAt } from "../../../src/host/back-end/agent-client.js";
import { localUsers, userNamed } from "../../../src/host/machine/passwd.js";
import { listProcesses, readProc } from "../../../src/host/machine/processes.js";
import { systemNameOf } from "../../../src/host/machine/system-users.js";
import { refused, unique } from "../../helpers/api.js";
import { backUp, makeOddFiles, makeSite, RESTORED, restore, snapshot } from "../../helpers/backups.js";
import { PATIENCE, useHost } from "./support/host.js";
import { useSupervisor } from "./support/supervisor.js";

const supervisor = useSupervisor(() =>
  ["listed", "unlisted"]
    .map((name) => `[program:${name}]\ncommand=/bin/sleep 600\nautostart=false\nstartsecs=0\n`)
    .join(""),
);
const host = useHost({ settings: () => ({ ...supervisor.flags, services: "listed" }) });

const put = ({ id }, path, content, api = host.root) =>
  api.put("/v1/files/content", { user_id: id, path, content });
const get = ({ id }, route, path, api = host.root) =>
  api.get(`/v1/files${route}?${new URLSearchParams({ user_id: id, path })}`);
const ownersIn = (folder) =>
  new Set(execFileSync("find", [folder, "-printf", "%U:%G\\n"]).toString().trim().split("\n"));

async function newAccount(fields) {
  const account = await host.root.account(fields);
  expect((await put(account, "note.txt", "mine")).status).toBeLessThan(300);
  return { ...account, user: host.userOf(account) };
}

describe("on a host that has had no agent", () => {
  const late = useHost({ settings: { agent: false } });

  test("a home from before the agent is handed over whole, and no link in it is followed", async () => {
    const [account, linked] = [await late.root.account(), await late.root.account()];
    const site = await makeSite(late.root, late.settings.dataDir, { user_id: account.id });
    makeOddFiles(site);
    site.write("closed/file", "closed");
    execFileSync("chmod", ["0", join(site.folder, "closed/file")]);
    late.write("/outside/file", "root's");
    symlinkSync(late.path("/outside"), join(site.home, "out"));
    symlinkSync(late.path("/outside"), join(late.settings.dataDir, "homes/live", linked.id));
    execFileSync("chown", ["-hR", `${late.serverUser.name}:`, site.home]);
    const before = snapshot(join(site.folder, "odd"));
    expect(late.userOf(account)).toBeUndefined();

    await late.restart({ agent: true });
    expect((await get(account, "/content", `${site.domain}/closed/file`, late.root)).data.content).toBe(
      "closed",
    );
    const { uid, gid, home } = late.userOf(account);
    expect(snapshot(join(home, site.domain, "odd"))).toEqual(before);
    expect(ownersIn(home)).toEqual(new Set([`${uid}:${gid}`]));
    expect(existsSync(site.home)).toBe(false);
    expect((await get(linked, "", ".", late.root)).data.files).toEqual([]);
    expect(ownersIn(late.path("/outside"))).toEqual(new Set(["0:0"]));

    // The homes are not handed back, so the agent stays in use.
    await late.restart({ agent: false });
    expect((await get(account, "/content", `${site.domain}/closed/file`, late.root)).data.content).toBe(
      "closed",
    );
  });
});

test("files and backups are worked on by the account's own user, while the server is no root", async () => {
  const plan = await host.root.plan({ disk_quota_mb: 12 });
  const account = await newAccount({ username: `9.${unique("a")}`, plan_id: plan.id });
  const { uid, gid, home } = account.user;
  expect(await readProc(host.server.child.pid, "status")).toContain(
    `Uid:${`\t${host.serverUser.uid}`.repeat(4)}`,
  );
  const [worker] = (await listProcesses()).filter((each) => each.uid === uid);
  const status = await readProc(worker.pid, "status");
  for (const line of [`Uid:${`\t${uid}`.repeat(4)}\n`, `Gid:${`\t${gid}`.repeat(4)}\n`, `Groups:\t${gid} \n`])
    expect(status).toContain(line);
  expect(await readProc(worker.pid, "environ")).not.toContain("PANELGATE");
  expect(readlinkSync(host.path("/home", account.username))).toBe(home);

  const domain = await host.root.domain({ user_id: account.id });
  async function upload(content) {
    const form = new FormData();
    for (const [name, value] of Object.entries({ user_id: account.id, target_path: domain.document_root }))
      form.set(name, value);
    form.set("file", new Blob([content]), "big.bin");
    const encoded = new Response(form);
    const headers = { "content-type": encoded.headers.get("content-type") };
    return host.root.post("/v1/files/upload", Buffer.from(await encoded.arrayBuffer()), { headers });
  }
  const [content, path] = [randomBytes(5_000_000), `${domain.document_root}/big.bin`];
  expect((await upload(content)).status).toBe(200);
  expect(await upload(Buffer.alloc(13_000_000))).toMatchObject(refused(403, "PLAN_LIMIT_REACHED"));
  expect(await get(account, "/download", "absent")).toMatchObject(refused(404, "NOT_FOUND"));

  const backup = await backUp(host.root, domain);
  await put(account, path, "overwritten");
  expect(await restore(host.root, backup)).toMatchObject(RESTORED);
  expect((await get(account, "/download", path)).bytes.equals(content)).toBe(true);
  const archive = { user_id: account.id, source_paths: ["note.txt"] };
  for (const archive_path of ["a.zip", "a.tar.gz"])
    expect((await host.root.post("/v1/files/compress", { ...archive, archive_path })).status).toBe(200);
  const unpacked = { user_id: account.id, archive_path: "a.zip", destination_path: "caf␛E9" };
  expect((await host.root.post("/v1/files/extract", unpacked)).data.path).toMatch(/\/caf␛E9$/);
  expect(readFileSync(Buffer.from(`${home}/caf\xe9/note.txt`, "latin1"), "utf8")).toBe("mine");
  expect(ownersIn(home)).toEqual(new Set([`${uid}:${gid}`]));

  writeFileSync(join(home, "roots"), "root's", { mode: 0o600 });
  expect(await get(account, "/content", "roots")).toMatchObject(refused(403, "NOT_PERMITTED"));
  process.kill(worker.pid, "SIGKILL");
  await expect.poll(() => readProc(worker.pid, "status"), PATIENCE).toBe("");
  expect((await get(account, "/content", "note.txt")).data.content).toBe("mine");
});

test("an account takes over no system user, and inherits nothing from an earlier one of its name", async () => {
  const first = await newAccount();
  const [byName, byUid] = [systemNameOf(first.username, first.user.uid + 1), unique("pgtest")];
  execFileSync("useradd", ["--system", "--no-log-init", "--no-user-group", byName]);
  execFileSync(
    "useradd",
    ["--no-log-init", "--system", "--no-user-group", `--uid=${first.user.uid + 2}`, byUid],
    { stdio: "pipe" },
  );
  onTestFinished(() => [byName, byUid].forEach((name) => void execFileSync("userdel", [name])));
  const strangers = [byName, byUid, "daemon"].map(userNamed);

  const program = spawn("sleep", ["600"], { uid: first.user.uid, gid: first.user.gid, cwd: "/" });
  await host.root.delete(`/v1/accounts/${first.id}`);
  expect(await once(program, "exit")).toEqual([null, "SIGKILL"]);
  await expect.poll(() => host.userOf(first), PATIENCE).toBeUndefined();
  const places = [join(host.layout.homes, first.id), join(host.layout.homes, "set-aside", first.id)];
  await expect.poll(() => places.filter(existsSync), PATIENCE).toEqual([]);
  await expect.poll(() => readFileSync("/etc/group", "utf8"), PATIENCE).not.toContain(first.user.name);

  const [second, namesake] = [
    await newAccount({ username: first.username }),
    await newAccount({ username: "daemon" }),
  ];
  expect([second.user.uid, namesake.user.uid]).toEqual([first.user.uid + 3, first.user.uid + 4]);
  expect(lstatSync(host.path("/home/daemon"), { throwIfNoEntry: false })).toBeUndefined();
  for (const { id } of [second, namesake]) await host.root.delete(`/v1/accounts/${id}`);
  await expect.poll(() => [second, namesake].filter(host.userOf), PATIENCE).toEqual([]);
  expect([byName, byUid, "daemon"].map(userNamed)).toEqual(strangers);
});

test("a user whose account has vanished is removed, and its files are set aside", async () => {
  const account = await newAccount();
  await host.sql("delete from accounts where id = $1", [account.id]);
  await expect.poll(() => host.userOf(account), PATIENCE).toBeUndefined();
  const aside = join(host.layout.homes, "set-aside", account.id);
  expect(readFileSync(join(aside, readdirSync(aside)[0], "home/note.txt"), "utf8")).toBe("mine");
  expect(statSync(aside)).toMatchObject({ uid: 0, mode: 0o40700 });
});

test("a user that was removed by hand is made again, and gets its files back", async () => {
  const account = await newAccount();
  await host.agent.stop();
  await expect
    .poll(async () => (await listProcesses()).some(({ uid }) => uid === account.user.uid), PATIENCE)
    .toBe(false);
  expect(await get(account, "/content", "note.txt")).toMatchObject(refused(503, "UNAVAILABLE"));
  execFileSync("userdel", ["--force", account.user.name]);
  await host.agent.start();
  expect((await put(account, "note.txt", "again")).status).toBe(200);
  const { uid, gid, home } = host.userOf(account);
  expect(uid).toBeGreaterThan(account.user.uid);
  expect(ownersIn(home)).toEqual(new Set([`${uid}:${gid}`]));
});

test("test data stays in the server's process", async () => {
  const api = await host.root.key({ environment: "test" });
  const account = await api.account();
  await put(account, "note.txt", "trial", api);
  expect(statSync(join(host.settings.dataDir, "homes/test", account.id, "note.txt")).uid).toBe(
    host.serverUser.uid,
  );
  expect(host.userOf(account)).toBeUndefined();
});

test("the agent checks each value itself, and its socket is the server's alone", async () => {
  expect(statSync(host.layout.agentSocket)).toMatchObject({ uid: host.serverUser.uid, mode: 0o140600 });
  const [{ id: installation }] = await host.sql("select id from accounts where role = 'ROOT'");
  const ask = (name, input, as = installation) => agentAt(host.layout, as).call({ name }, input);
  const [id, users] = [randomUUID(), localUsers().filter(({ home }) => home.startsWith(host.folder))];
  for (const [name, input, problem] of [
    ["homes.open", { id: "../sample", username: "a" }, "id must be a UUID"],
    ["homes.open", { id, username: "a:b\nc" }, "username must be a username"],
    ["homes.open", { id, username: "a", uid: 5 }, "no fields but id, username"],
    ["users.remove", { id: ".", files: "delete" }, "id must be a UUID"],
    ["services.control", { action: "start", name: "unlisted" }, "not in the agent's --services"],
    ["services.control", { action: "signal", name: "listed" }, "action must be one of"],
    ["cron.sync", [], "no such call"],
    ["constructor", {}, "no such call"],
  ])
    await expect(ask(name, input), name).rejects.toThrow(problem);
  await expect(ask("users.list", {}, randomUUID())).rejects.toThrow("serves another database");
  expect(localUsers().filter(({ home }) => home.startsWith(host.folder))).toEqual(users);
  expect(await host.panelgate("agent")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("Another agent"),
  });
});

test("a stopping agent waits for its workers, which systemd would otherwise kill", async () => {
  const { user } = await newAccount();
  const { pid } = (await listProcesses()).find(({ uid }) => uid === user.uid);
  process.kill(pid, "SIGSTOP");
  const stopped = host.agent.stop();
  await sleep(500);
  const exitCode = host.agent.child.exitCode;
  process.kill(pid, "SIGCONT");
  await stopped;
  expect([exitCode, existsSync(`/proc/${pid}`)]).toEqual([null, false]);
  await host.agent.start();
});

test("services are controlled through the agent", async () => {
  expect(statSync(supervisor.socket)).toMatchObject({ uid: 0, mode: 0o140700 });
  for (const [action, status] of [
    ["start", "running"],
    ["stop", "stopped"],
  ])
    expect((await host.root.post(`/v1/server/services/listed/${action}`)).data.status).toBe(status);
});

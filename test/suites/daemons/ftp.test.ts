import { execFileSync } from "node:child_process";
import {
  chmodSync,
  chownSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { checkProftpd } from "../../../src/host/ftp/probe.js";
import { certificateOf } from "../../../src/host/ftp/proftpd.js";
import { newFtpAccount, password } from "../../helpers/logins.js";
import { complaintsWhileStopping } from "./support/daemon.js";
import { openFtp } from "./support/ftp-client.js";
import { PATIENCE, useHost } from "./support/host.js";
import { PASSWORDS } from "./support/passwords.js";
import { asReader, everythingSeenBy, expectConfined } from "./support/readers.js";

const host = useHost({ backEnds: ["ftp"] });

const REFUSED = expect.stringMatching(/^[45]\d\d /);
const DONE = expect.stringMatching(/^2\d\d /);
const homeOf = ({ user_id }) => host.layout.homeOf(user_id);

async function newLogin(fields = {}) {
  const user_id = fields.user_id ?? (await host.root.account()).id;
  const login = await host.root.create("/v1/ftp-accounts", newFtpAccount({ user_id, ...fields }));
  await host.provisioned("ftp_accounts", login);
  return login;
}

async function logsIn(login) {
  const { welcome, close } = await openFtp(host, login);
  close();
  return welcome.startsWith("230");
}

test("a login works over TLS alone, as the account's user, in its folder and nowhere else", async () => {
  const login = await newLogin({ home_directory: `new/it's 100% "é" %u ~` });
  const folder = join(homeOf(login), `new/it's 100% "é" %u ~`);
  expect((await openFtp(host, login, { tls: false })).welcome).toMatch(/^550 SSL\/TLS required/);

  const ftp = await openFtp(host, login);
  expect(await ftp.transfer("STOR .htaccess", "hello")).toBe("");
  const { uid, gid } = host.userOf({ id: login.user_id });
  expect(statSync(join(folder, ".htaccess"))).toMatchObject({ uid, gid, mode: 0o100644 });
  expect(statSync(folder)).toMatchObject({ uid, gid });
  writeFileSync(join(folder, "root's"), "");
  for (const command of ["LIST", "MLSD"]) expect(await ftp.transfer(command)).toMatch(/ \.htaccess\r\n/);
  const connections =
    "select from pg_stat_activity where datname = current_database() and usename <> current_user";
  await expect.poll(() => host.sql(connections), PATIENCE).toEqual([]);
  expect(await ftp.transfer("RETR /../.htaccess")).toBe("hello");
  const port = Number(/\|(\d+)\|/.exec(await ftp.send("EPSV"))[1]);
  expect(port - host.ports["ftp-passive"]).toSatisfy((offset) => offset >= 0 && offset < 100);

  symlinkSync("/etc/passwd", join(folder, "absolute"));
  symlinkSync("../../../../../../../../../etc/passwd", join(folder, "relative"));
  for (const path of ["/etc/passwd", "absolute", "relative"])
    expect(await ftp.transfer(`RETR ${path}`), path).toEqual(REFUSED);
  expect(await ftp.send("PROT C")).toEqual(REFUSED);
  expect(await host.panelgate("doctor")).toMatchObject({ code: 0, stderr: "" });
});

test("Python's ftplib, which does not reuse its TLS session, is served, and data from another address is not", async () => {
  const login = await newLogin();
  const program = `
import ftplib, io, sys
ftp = ftplib.FTP_TLS()
ftp.connect("127.0.0.1", int(sys.argv[1]))
ftp.login(sys.argv[2], sys.argv[3])
ftp.prot_p()
ftp.storbinary("STOR a.txt", io.BytesIO(b"hello"))
ftp.retrlines("RETR a.txt")
print(ftp.nlst())
ftp.source_address = ("127.0.0.2", 0)
try: ftp.retrlines("RETR a.txt")
except ftplib.all_errors: print("refused")`;
  const args = ["-c", program, String(host.ports.ftp), login.ftp_username, password];
  const python = () => execFileSync("python3", args, { encoding: "utf8", stdio: "pipe", timeout: 30_000 });
  expect(python()).toBe("hello\n['a.txt']\nrefused\n");

  await host.daemons.proftpd.stop();
  host.write("/etc/proftpd/panelgate.d/reuse.conf", "Define REQUIRE_SESSION_REUSE\n");
  await host.daemons.proftpd.start();
  rmSync(host.path("/etc/proftpd/panelgate.d/reuse.conf"));
  onTestFinished(() => host.daemons.proftpd.stop());
  expect(python).toThrow(/in storbinary/);
  expect(await (await openFtp(host, login)).transfer("STOR b.txt", "hello")).toBe("");
});

test("quota_mb bounds what is in a login's folder, whoever put it there, and deleting makes room", async () => {
  const login = await newLogin({ home_directory: "in", quota_mb: 1 });
  const folder = join(homeOf(login), "in");
  const { uid, gid } = host.userOf({ id: login.user_id });
  writeFileSync(join(folder, "earlier"), Buffer.alloc(600_000));
  chownSync(join(folder, "earlier"), uid, gid);
  const [ftp, twin] = [
    await openFtp(host, { ftp_username: login.ftp_username.toUpperCase() }),
    await openFtp(host, login),
  ];
  const part = Buffer.alloc(300_000);
  expect(await ftp.transfer("STOR a", part)).toBe("");
  expect(await twin.transfer("STOR b", part)).toMatch(/^552 /);
  await twin.send("NOOP");
  expect(readdirSync(folder).sort()).toEqual(["a", "earlier"]);
  expect(await ftp.send("DELE earlier")).toEqual(DONE);
  expect(await twin.transfer("STOR b", part)).toBe("");

  const upload = async () => (await openFtp(host, login)).transfer("STOR c", Buffer.alloc(2 << 20));
  expect(await upload()).toMatch(/^552 /);
  await host.root.patch(`/v1/ftp-accounts/${login.id}`, { quota_mb: 0 });
  await host.provisioned("ftp_accounts", login);
  expect(await upload()).toBe("");

  const long = newFtpAccount({ user_id: login.user_id, ftp_username: "x".repeat(81), quota_mb: 1 });
  const unlimited = await host.root.create("/v1/ftp-accounts", long);
  expect(await host.provisioned("ftp_accounts", unlimited, "failed")).toMatch(/over 80 characters/);

  // The plan bounds a login that has no quota of its own.
  const plan_id = (await host.root.plan({ disk_quota_mb: 1 })).id;
  const planned = await openFtp(host, await newLogin({ user_id: (await host.root.account({ plan_id })).id }));
  expect(await planned.transfer("STOR a", part)).toBe("");
  expect(await planned.transfer("STOR b", Buffer.alloc(900_000))).toMatch(/^552 /);
});

test("an elliptic-curve certificate is served with its chain", async () => {
  const { certificate, key } = certificateOf(host.layout);
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes".split(" ");
  for (const [name, issuer] of [["ca"], ["middle", "ca"], ["localhost", "middle"]]) {
    const signed = issuer ? ["-CA", `${issuer}.pem`, "-CAkey", `${issuer}.key`] : [];
    const files = ["-subj", `/CN=${name}`, "-keyout", `${name}.key`, "-out", `${name}.pem`];
    execFileSync("openssl", [...request, ...signed, ...files], { cwd: host.folder, stdio: "pipe" });
  }
  await host.daemons.proftpd.stop();
  writeFileSync(
    certificate,
    ["localhost.pem", "middle.pem"].map((name) => readFileSync(host.path(name))).join(""),
  );
  renameSync(host.path("localhost.key"), key);
  await host.daemons.proftpd.start();

  const login = await newLogin();
  writeFileSync(join(homeOf(login), "file"), "hello");
  const trust = ["--cacert", host.path("ca.pem"), "--ssl-reqd", "--noproxy", "*", "--ipv4"];
  const fetch = [
    "-sS",
    "--user",
    `${login.ftp_username}:${password}`,
    `ftp://localhost:${host.ports.ftp}/file`,
  ];
  expect(execFileSync("curl", [...trust, ...fetch], { encoding: "utf8" })).toBe("hello");
});

test("a link in the way of the folder refuses the login, and nothing is made behind it", async () => {
  const [login, neighbour] = await Promise.all([newLogin({ home_directory: "a/b" }), newLogin()]);
  const first = join(homeOf(login), "a");
  await host.agent.stop();
  renameSync(first, `${first}.old`);
  symlinkSync("a.old", first);
  expect(await logsIn(login)).toBe(false);
  symlinkSync(homeOf(neighbour), join(homeOf(login), "next"));
  await host.agent.start();
  expect(await host.provisioned("ftp_accounts", login, "failed")).toMatch(/\/a is a link$/);

  await host.root.patch(`/v1/ftp-accounts/${login.id}`, { home_directory: "next/made" });
  expect(await host.provisioned("ftp_accounts", login, "failed")).toMatch(/\/next is a link$/);
  expect(readdirSync(homeOf(neighbour))).toEqual([]);

  await host.root.patch(`/v1/ftp-accounts/${login.id}`, { home_directory: "a.old" });
  await host.provisioned("ftp_accounts", login);
  expect(await logsIn(login)).toBe(true);
  // This holds only while ProFTPD's root cannot pass over permissions.
  chmodSync(`${first}.old`, 0o700);
  expect(await logsIn(login)).toBe(false);
  expect(await host.provisioned("ftp_accounts", login, "failed")).toContain("needs permissions of 710");
});

test("the reserved folder can be neither seen, entered nor made", async () => {
  const login = await newLogin();
  const ftp = await openFtp(host, login);
  await ftp.transfer("STOR file", "text");
  expect(await ftp.send("MKD .panelgate")).toEqual(REFUSED);
  const reserved = join(homeOf(login), ".panelgate");
  execFileSync("mkdir", ["-p", join(reserved, "secret")], host.userOf({ id: login.user_id }));
  symlinkSync(".panelgate", join(homeOf(login), "door"));

  expect(await ftp.transfer("LIST")).toContain("file");
  for (const command of ["LIST -aR", "NLST -a", "MLSD"])
    expect(await ftp.transfer(command), command).not.toMatch(/secret|(?<!->)(^|\s)\.panelgate\s/);
  for (const command of ["LIST .panelgate", "LIST .pan*", "NLST .p*/*", "MLSD door", "LIST door/"])
    expect(await ftp.transfer(command), command).not.toContain("secret");
  for (const command of ["CWD .panelgate", "CWD .pan*", "CWD door", "RMD door/secret", "RNFR /./.panelgate"])
    expect(await ftp.send(command), command).toEqual(REFUSED);
  expect(await ftp.transfer("STOR door/planted", "text")).toEqual(REFUSED);
  await ftp.send("RNFR file");
  expect(await ftp.send("RNTO .panelgate/file")).toEqual(REFUSED);
  expect(readdirSync(reserved)).toEqual(["secret"]);
  expect(await ftp.send("MKD .panelgates")).toEqual(DONE);
});

test("any password works and is replaced, and so does the longest name", async () => {
  const { user_id, domain } = await host.root.domain({ user_id: (await host.root.account()).id });
  await Promise.all(
    [...Object.values(PASSWORDS), "\ttab\tinside\t"].map(async (password) => {
      const login = await newLogin({ user_id, password });
      expect(await logsIn({ ...login, password }), password).toBe(true);
      expect(await logsIn({ ...login, password: `${password.replace(/.$/su, "")}x` })).toBe(false);
    }),
  );
  const login = await newLogin({ user_id, ftp_username: `a._-@${domain}`.padStart(128, "x") });
  await host.root.post(`/v1/ftp-accounts/${login.id}/change-password`, { new_password: "second one" });
  const changed = { ftp_username: login.ftp_username.toUpperCase(), password: "second one" };
  expect([await logsIn(login), await logsIn(changed)]).toEqual([false, true]);
  expect(await logsIn({ ...changed, ftp_username: "' or ''='" })).toBe(false);
});

test("a suspension or a deletion refuses the login and ends its sessions, and no other's", async () => {
  const domain = await host.root.domain({ user_id: (await host.root.account()).id });
  const { user_id } = domain;
  const login = await newLogin({ user_id, domain_id: domain.id });
  const bystander = await openFtp(host, await newLogin());
  const own = (status) => host.root.patch(`/v1/ftp-accounts/${login.id}`, { status });
  const of = (path) => (status) =>
    host.root.post(`/v1/${path}/${status === "active" ? "un" : ""}suspend`, {});
  for (const setStatus of [own, of(`domains/${domain.id}`), of(`accounts/${user_id}`)]) {
    const ftp = await openFtp(host, login);
    expect(ftp.welcome).toEqual(DONE);
    await setStatus("suspended");
    expect(await logsIn(login)).toBe(false);
    await expect.poll(() => ftp.send("NOOP"), PATIENCE).toBe("closed");
    await setStatus("active");
    await host.provisioned("ftp_accounts", login);
  }
  const ftp = await openFtp(host, login);
  await host.root.delete(`/v1/ftp-accounts/${login.id}`);
  await expect.poll(() => ftp.send("NOOP"), PATIENCE).toBe("closed");
  expect(await bystander.send("NOOP")).toEqual(DONE);
  expect(existsSync(join(homeOf(login), domain.domain, "public_html"))).toBe(true);
});

test("the role reads its view alone, which has no test data, and cannot make a login root's", async () => {
  const trial = await (await host.root.key({ environment: "test" })).create(
    "/v1/ftp-accounts",
    newFtpAccount(),
  );
  const login = await newLogin();
  await expectConfined(host, "ftp");
  const seen = await everythingSeenBy(host, "ftp");
  expect([login, trial].map(({ ftp_username }) => seen.includes(ftp_username))).toEqual([true, false]);
  expect(await logsIn(trial)).toBe(false);

  await host.agent.stop();
  for (const id of [0, 33]) {
    await host.sql("update ftp_owners set uid = $1, gid = $1, home = $2", [id, host.path("/etc")]);
    expect(await logsIn(login), `uid ${id}`).toBe(false);
  }
  await host.agent.start();
  await expect.poll(() => logsIn(login), PATIENCE).toBe(true);
});

test("a daemon that is down, or lacks its certificate or the database, shows as failed, and rows converge", async () => {
  const login = await newLogin();
  await host.daemons.proftpd.stop();
  expect(await host.provisioned("ftp_accounts", login, "failed")).toContain("ProFTPD does not answer");
  expect((await host.panelgate("doctor")).stdout).toContain("systemctl restart proftpd");
  await host.daemons.proftpd.start();
  await host.provisioned("ftp_accounts", login);

  const { certificate } = certificateOf(host.layout);
  const pem = readFileSync(certificate);
  onTestFinished(() => writeFileSync(certificate, pem));
  renameSync(certificate, `${certificate}.away`);
  expect(await host.provisioned("ftp_accounts", login, "failed")).toContain("certificate");
  renameSync(`${certificate}.away`, certificate);
  await host.provisioned("ftp_accounts", login);

  const [{ role }] = await asReader(host, "ftp", "select current_user as role");
  onTestFinished(() => host.sql(`alter role ${role} login`));
  await host.sql(`alter role ${role} nologin`);
  expect(await host.provisioned("ftp_accounts", login, "failed")).toContain("cannot read the database");
  await host.sql(`alter role ${role} login`);
  await host.provisioned("ftp_accounts", login);
  expect(await logsIn(login)).toBe(true);
});

test("a daemon that is being stopped is not said to lack its certificate or the database", async () => {
  const probe = () => checkProftpd(host.layout);
  const complaints = await complaintsWhileStopping(host.daemons.proftpd, probe);
  expect(complaints.filter((each) => !each.includes("does not answer"))).toEqual([]);
  await expect(probe()).rejects.toThrow("does not answer");
});

test("switching it off ends the sessions and refuses logins, until it is on again", async () => {
  const login = await newLogin();
  const ftp = await openFtp(host, login);
  expect(ftp.welcome).toEqual(DONE);
  await host.restart({ backEnds: "" });
  await host.provisioned("ftp_accounts", login, "recorded");
  await expect.poll(() => ftp.send("NOOP"), PATIENCE).toBe("closed");
  expect(await logsIn(login)).toBe(false);

  await host.restart({ backEnds: "ftp" });
  await host.provisioned("ftp_accounts", login);
  expect(await logsIn(login)).toBe(true);
});

import { execFile, execFileSync } from "node:child_process";
import { mkdirSync, readFileSync } from "node:fs";
import { promisify } from "node:util";
import { expect } from "vitest";
import { runningDaemon } from "../../../../../src/host/machine/processes.js";
import { mailPlaces } from "../../../../../src/host/mail/places.js";
import { reservePort } from "../../../../helpers/ports.js";
import { accepting, daemon } from "../daemon.js";
import { startSink } from "../mail-clients.js";
import { viewsPublished } from "../readers.js";

/** Outgoing mail goes to `host.sink`, and the "public" DNS is the host's own, so nothing leaves loopback. */
export async function install(host) {
  host.sink = await startSink();
  host.configure({
    mailHostname: "server.test",
    mailRelay: `127.0.0.1:${host.sink.port}`,
    mailResolvers: `127.0.0.1:${host.ports.dns ?? (await reservePort())}`,
  });
  for (const folder of ["/var/spool/postfix", "/var/lib", "/var/mail", "/etc/ssl/certs", "/etc/ssl/private"])
    mkdirSync(host.path(folder), { recursive: true });
  host.write(
    "/etc/postfix/main.cf",
    `compatibility_level = 3.6\nqueue_directory = ${host.path("/var/spool/postfix")}\n`,
  );
  host.write("/etc/aliases", "postmaster: root\n");
  execFileSync("postalias", [host.path("/etc/aliases")]);
  const { certificate, key } = mailPlaces(host.layout);
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost";
  execFileSync("openssl", [...request.split(" "), "-keyout", key, "-out", certificate], { stdio: "pipe" });
}

/** What systemd would run, from the drop-in that setup wrote. */
function commandOf(host, unit, step) {
  const text = readFileSync(host.path(`/etc/systemd/system/${unit}.service.d/panelgate.conf`), "utf8");
  return new RegExp(`^${step}=(.+)$`, "m").exec(text)[1].split(" ");
}

function postfix(host) {
  const transport = execFileSync("postconf", ["-hc", mailPlaces(host.layout).postfix, "default_transport"]);
  expect(String(transport)).toBe(`smtp:[127.0.0.1]:${host.sink.port}\n`);
  const isRunning = () => runningDaemon(host.path("/var/spool/postfix/pid/master.pid"), "master");
  function run(step) {
    const [program, ...args] = commandOf(host, "postfix@-", step);
    return promisify(execFile)(program, args);
  }
  return {
    start: async () => (await isRunning()) || run("ExecStart"),
    stop: async () => (await isRunning()) && run("ExecStop"),
  };
}

export default async (host) => {
  await viewsPublished(host, "mail");
  host.write("/etc/panelgate/dovecot/local.conf", "log_path = /dev/stderr\nauth_failure_delay = 0\n");
  return {
    postfix: postfix(host),
    dovecot: daemon(commandOf(host, "dovecot", "ExecStart"), { ready: accepting(host.ports.imap) }),
  };
};

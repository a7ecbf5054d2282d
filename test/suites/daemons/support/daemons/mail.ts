import { execFile, execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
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

const dropInOf = (host, unit) => host.path(`/etc/systemd/system/${unit}.service.d/panelgate.conf`);

/** Runs a command with the host's main.cf in place of the machine's, which is where sendmail looks. */
export const withSendmail = (host, command) => [
  "unshare",
  "--mount",
  "sh",
  "-c",
  'mount --bind "$0" /etc/postfix/main.cf && exec "$@"',
  host.path("/etc/postfix/main.cf"),
  ...command,
];

/** What systemd would run, from the drop-in that setup wrote. */
function commandOf(host, unit, step) {
  const text = readFileSync(dropInOf(host, unit), "utf8");
  return new RegExp(`^${step}=(.+)$`, "m").exec(text)[1].split(" ");
}

function postfix(host) {
  const transport = execFileSync("postconf", ["-hc", mailPlaces(host.layout).postfix, "default_transport"]);
  expect(String(transport)).toBe(`smtp:[127.0.0.1]:${host.sink.port}\n`);
  const isRunning = () => runningDaemon(host.path("/var/spool/postfix/pid/master.pid"), "master");
  function run(step) {
    const [program, ...args] = commandOf(
      host,
      existsSync(dropInOf(host, "postfix")) ? "postfix" : "postfix@-",
      step,
    );
    return promisify(execFile)(program, args);
  }
  return {
    start: async () => (await isRunning()) || run("ExecStart"),
    stop: async () => (await isRunning()) && run("ExecStop"),
  };
}

/** It starts once there is a drop-in, which an earlier release's setup does not write. */
function opendkim(host) {
  let signer;
  return {
    async start() {
      if (!existsSync(dropInOf(host, "opendkim"))) return;
      signer ??= daemon(commandOf(host, "opendkim", "ExecStart"), {
        ready: accepting(mailPlaces(host.layout).milter),
      });
      await signer.start();
    },
    // It would take five seconds over SIGTERM.
    stop: async () => signer?.stop("SIGKILL"),
  };
}

export default async (host) => {
  await viewsPublished(host, "mail");
  host.write("/etc/panelgate/dovecot/local.conf", "log_path = /dev/stderr\nauth_failure_delay = 0\n");
  return {
    opendkim: opendkim(host),
    postfix: postfix(host),
    dovecot: daemon(withSendmail(host, commandOf(host, "dovecot", "ExecStart")), {
      ready: accepting(host.ports.imap),
    }),
  };
};

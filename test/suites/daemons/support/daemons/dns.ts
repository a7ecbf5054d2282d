import { execFile } from "node:child_process";
import { chownSync, mkdirSync, readFileSync } from "node:fs";
import { promisify } from "node:util";
import { userNamed } from "../../../../../src/host/machine/passwd.js";
import { daemon } from "../daemon.js";
import { viewsPublished } from "../readers.js";

/** Debian's own pdns.conf, with its folder moved beneath the root. */
export function install(host) {
  const debian = readFileSync("/etc/powerdns/pdns.conf", "utf8");
  host.write("/etc/powerdns/pdns.conf", debian.replace(/^include-dir=/m, `$&${host.folder}`));
}

/** Asks the host's PowerDNS. Each record is its name, TTL, type and content, with spaces between. */
export async function dig(host, ...args) {
  const server = ["-r", "@127.0.0.1", "-p", String(host.ports.dns), "+norecurse"];
  const { stdout } = await promisify(execFile)("dig", [...server, ...args]);
  const section = (title) =>
    (new RegExp(`${title} SECTION:\\n(.+?)\\n\\n`, "s").exec(stdout)?.[1].split("\n") ?? [])
      .map((line) => line.replace(/^(\S+)\s+(\d+)\s+IN\s+(\S+)\s+/, "$1 $2 $3 "))
      .sort();
  return {
    stdout,
    status: /status: (\w+)/.exec(stdout)?.[1],
    authoritative: /flags:[^;]* aa\b/.test(stdout),
    answer: section("ANSWER"),
    authority: section("AUTHORITY"),
    additional: section("ADDITIONAL"),
  };
}

export default async (host) => {
  const { uid, gid } = userNamed("pdns");
  mkdirSync(host.path("/run/pdns"), { recursive: true });
  chownSync(host.path("/run/pdns"), uid, gid);
  await viewsPublished(host, "dns");
  const unit = /^ExecStart=(.+)$/m.exec(readFileSync("/lib/systemd/system/pdns.service", "utf8"))[1];
  const command = [...unit.split(" "), `--config-dir=${host.path("/etc/powerdns")}`];
  return { pdns: daemon(command, { ready: /ready to distribute questions/, uid, gid }) };
};

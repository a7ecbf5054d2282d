import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import { certificateOf } from "../../../../../src/host/ftp/proftpd.js";
import { accepting, daemon } from "../daemon.js";

/** What the packages would have made. */
export function install(host) {
  const { certificate, key } = certificateOf(host.layout);
  for (const folder of [host.path("/var/log/proftpd"), dirname(certificate), dirname(key)])
    mkdirSync(folder, { recursive: true });
  const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost";
  execFileSync("openssl", [...request.split(" "), "-keyout", key, "-out", certificate], { stdio: "pipe" });
}

/** As systemd would run it, from the drop-in that setup wrote. */
export default (host) => {
  const unit = readFileSync(host.path("/etc/systemd/system/proftpd.service.d/panelgate.conf"), "utf8");
  const wordsOf = (start) => new RegExp(`^${start}(.+)$`, "m").exec(unit)[1].split(" ");
  const dropped = wordsOf("CapabilityBoundingSet=~").map((name) => name.replace("CAP_", "-").toLowerCase());
  return {
    proftpd: daemon(["setpriv", `--bounding-set=${dropped}`, ...wordsOf("ExecStart="), "--nodaemon"], {
      ready: accepting(host.ports.ftp),
    }),
  };
};

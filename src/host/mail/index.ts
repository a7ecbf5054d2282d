import { createPrivateKey, X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import type { BackEnd, Finding } from "../back-end/back-end.js";
import { finding } from "../back-end/finding.js";
import type { Host } from "../machine/layout.js";
import { checkDovecot } from "./doveadm.js";
import { dovecotFiles } from "./dovecot.js";
import { MAIL_PORTS, mailPlaces } from "./places.js";
import { postfixFiles } from "./postfix.js";
import { mailStore } from "./privileged.js";
import { checkImap, checkPostfix } from "./probe.js";
import { provisioner } from "./provisioner.js";
import { share } from "./share.js";
import { views } from "./views.js";

async function certificateProblem(host: Host): Promise<string | undefined> {
  const places = mailPlaces(host);
  const certificate = new X509Certificate(await readFile(places.certificate));
  if (!certificate.checkPrivateKey(createPrivateKey(await readFile(places.key))))
    return `${places.key} is not its key`;
  return Date.parse(certificate.validTo) < Date.now() ? `it expired on ${certificate.validTo}` : undefined;
}

const restart = (unit: string): string => `systemctl daemon-reload && systemctl restart ${unit}`;

const examine = (host: Host): Promise<Finding[]> =>
  Promise.all([
    finding("the mail server's certificate can be used", "set --mail-cert and --mail-key", () =>
      certificateProblem(host),
    ),
    finding(
      "Debian's main.cf is there, for its unit and for sendmail",
      'dpkg-reconfigure postfix, and choose "Internet Site"',
      () => (existsSync(host.path("/etc/postfix/main.cf")) ? undefined : "it is missing"),
    ),
    finding("Postfix answers from the database", restart("postfix"), () => checkPostfix(host)),
    finding("Dovecot answers from the database", restart("dovecot"), () =>
      checkImap(host).then(() => checkDovecot(host)),
    ),
  ]);

export const mail: BackEnd = {
  packages: ["postfix", "postfix-pgsql", "dovecot-imapd", "dovecot-lmtpd", "dovecot-pgsql", "ssl-cert"],
  units: ["postfix", "dovecot"],
  ports: MAIL_PORTS,
  views,
  configuration: (host, reader) => [...postfixFiles(host, reader()), ...dovecotFiles(host, reader())],
  examine,
  provisioner,
  share,
  privileged: mailStore,
};

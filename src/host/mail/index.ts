import { createPrivateKey, X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import type { BackEnd, DatabaseReader, Finding, SetupEntry } from "../back-end/back-end.js";
import { finding } from "../back-end/finding.js";
import type { Host } from "../machine/layout.js";
import { installedPackages, isOlder, seriesIn } from "../machine/versions.js";
import { checkDovecot } from "./doveadm.js";
import { dovecotFiles } from "./dovecot.js";
import { DIALECTS } from "./dovecot-dialects.js";
import { checkSigner, opendkimFiles } from "./opendkim.js";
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
    finding("OpenDKIM answers", restart("opendkim"), () => checkSigner(host)),
  ]);

async function configuration(host: Host, reader: () => DatabaseReader): Promise<SetupEntry[]> {
  const installed = await installedPackages();
  const isBefore = (name: string, series: string): boolean =>
    isOlder(seriesIn(installed.get(name) ?? series), series);
  return [
    // Debian 12 runs Postfix as an instance of a template.
    ...postfixFiles(host, reader(), isBefore("postfix", "3.10") ? "postfix@-" : "postfix"),
    ...dovecotFiles(host, reader(), isBefore("dovecot-core", "2.4") ? DIALECTS.before24 : DIALECTS.since24),
    ...opendkimFiles(host),
  ];
}

export const mail: BackEnd = {
  packages: [
    "postfix",
    "postfix-pgsql",
    "dovecot-imapd",
    "dovecot-lmtpd",
    "dovecot-pgsql",
    "dovecot-sieve",
    "opendkim",
    "ssl-cert",
  ],
  versions: { postfix: ["3.7", "3.10"], "dovecot-core": ["2.3", "2.4"], opendkim: ["2.11", "2.11"] },
  units: ["opendkim", "postfix", "dovecot"],
  ports: MAIL_PORTS,
  views,
  configuration,
  examine,
  provisioner,
  share,
  privileged: mailStore,
};

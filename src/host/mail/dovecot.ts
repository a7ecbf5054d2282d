import { join } from "node:path";
import type { DatabaseReader, SetupEntry } from "../back-end/back-end.js";
import { type Host, portsOf } from "../machine/layout.js";
import { userNamed } from "../machine/passwd.js";
import type { Dialect } from "./dovecot-dialects.js";
import { MAIL_PORTS, MAIL_USER, mailPlaces } from "./places.js";

export const dovecotFileOf = (host: Host): string => join(mailPlaces(host).dovecot, "dovecot.conf");

const forPostfix = (socket: string): string => `  unix_listener postfix-${socket} {
    user = postfix
    mode = 0600
  }`;

const specialFolder = (name: string): string => `  mailbox ${name} {
    special_use = \\${name}
    auto = subscribe
  }`;

function mainFile(host: Host, dialect: Dialect): string {
  const places = mailPlaces(host);
  const { name, certificate, key, certificates, dovecot, sockets } = places;
  const { imap, imaps } = portsOf(host, MAIL_PORTS);
  return `${dialect.settings(places)}

base_dir = ${sockets}
state_dir = ${host.path("/var/lib/dovecot")}
hostname = ${name}
postmaster_address = postmaster@${name}
listen = ${host.settings.hostAddress ?? "*, ::"}
protocols = imap lmtp
# Or one domain's new certificate would end everybody's sessions.
shutdown_clients = no

ssl = required
${dialect.certificate(certificate, key)}
ssl_min_protocol = TLSv1.2
auth_mechanisms = plain login

mail_uid = ${MAIL_USER}
mail_gid = ${MAIL_USER}
first_valid_uid = ${userNamed(MAIL_USER).uid}
namespace inbox {
  inbox = yes
  separator = /
${["Drafts", "Sent", "Junk", "Trash"].map(specialFolder).join("\n")}
}

service imap-login {
  inet_listener imap {
    port = ${imap}
  }
  inet_listener imaps {
    port = ${imaps}
  }
}
service auth {
${forPostfix("auth")}
  # By default anyone may open these two: a tenant could list the mailboxes, or deliver past Postfix.
  unix_listener auth-userdb {
    user = ${MAIL_USER}
    mode = 0600
  }
}
service lmtp {
${forPostfix("lmtp")}
  unix_listener lmtp {
    mode = 0
  }
}
service quota-status {
  executable = quota-status -p postfix
  client_limit = 1
${forPostfix("quota")}
}

!include_try ${certificates}/${dialect.namesFile}
!include_try ${dovecot}/local.conf
`;
}

/** Debian's own configuration lets system users log in, and no later file can take that back. */
const unitFile = (file: string): string => `[Unit]
After=panelgate.service

[Service]
ExecStart=
ExecStart=/usr/sbin/dovecot -F -c ${file}
`;

export function dovecotFiles(host: Host, reader: DatabaseReader, dialect: Dialect): SetupEntry[] {
  const places = mailPlaces(host);
  const { dovecot, store, replies } = places;
  const main = dovecotFileOf(host);
  return [
    { path: store, mode: 0o700, owner: MAIL_USER, group: MAIL_USER },
    { path: replies, mode: 0o2750, group: MAIL_USER },
    { path: main, content: mainFile(host, dialect) },
    { path: join(dovecot, "sql.conf"), content: dialect.database(places, reader), mode: 0o600 },
    { path: host.path("/etc/systemd/system/dovecot.service.d/panelgate.conf"), content: unitFile(main) },
  ];
}

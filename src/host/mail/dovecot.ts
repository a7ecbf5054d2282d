import { join } from "node:path";
import type { DatabaseReader, SetupEntry } from "../back-end/back-end.js";
import { keywordsOf } from "../back-end/database-reader.js";
import { type Host, portsOf } from "../machine/layout.js";
import { userNamed } from "../machine/passwd.js";
import { MAIL_PORTS, MAIL_USER, mailPlaces } from "./places.js";

/** In a mailbox's folder. Dovecot writes the mailbox's size there, since its role may not write a table. */
export const USAGE_FILE = "usage";

export const dovecotFileOf = (host: Host): string => join(mailPlaces(host).dovecot, "dovecot.conf");

const forPostfix = (socket: string): string => `  unix_listener postfix-${socket} {
    user = postfix
    mode = 0600
  }`;

const specialFolder = (name: string): string => `  mailbox ${name} {
    special_use = \\${name}
    auto = subscribe
  }`;

function mainFile(host: Host): string {
  const { name, certificate, key, dovecot, sockets } = mailPlaces(host);
  const { imap, imaps } = portsOf(host, MAIL_PORTS);
  return `base_dir = ${sockets}
state_dir = ${host.path("/var/lib/dovecot")}
hostname = ${name}
postmaster_address = postmaster@${name}
listen = ${host.settings.hostAddress ?? "*, ::"}
protocols = imap lmtp

ssl = required
ssl_cert = <${certificate}
ssl_key = <${key}
ssl_min_protocol = TLSv1.2
auth_mechanisms = plain login
passdb {
  driver = sql
  args = ${dovecot}/sql.conf
}
userdb {
  driver = sql
  args = ${dovecot}/sql.conf
}

mail_uid = ${MAIL_USER}
mail_gid = ${MAIL_USER}
first_valid_uid = ${userNamed(MAIL_USER).uid}
mail_location = maildir:~/Maildir
namespace inbox {
  inbox = yes
  separator = /
${["Drafts", "Sent", "Junk", "Trash"].map(specialFolder).join("\n")}
}

mail_plugins = quota quota_clone
protocol imap {
  mail_plugins = $mail_plugins imap_quota
}
plugin {
  quota = count:Mailbox
  quota_vsizes = yes
  quota_grace = 0
  quota_clone_dict = file:%h/${USAGE_FILE}
  quota_status_success = DUNNO
  quota_status_nouser = DUNNO
  quota_status_overquota = 552 5.2.2 The mailbox is full
  quota_status_toolarge = 552 5.2.3 The message is larger than the mailbox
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

!include_try ${dovecot}/local.conf
`;
}

function sqlFile(host: Host, reader: DatabaseReader): string {
  const { port, database, user, password, parameters } = reader;
  const home = `'${mailPlaces(host).store}/' || id as home`;
  return `driver = pgsql
connect = ${keywordsOf({ host: reader.host, port, dbname: database, user, password, ...parameters })}
default_pass_scheme = CRYPT
password_query = select email as user, password_hash as password from logins where email = '%u'
user_query = select ${home}, '*:storage=' || quota_mb || 'M' as quota_rule from mailboxes where email = '%u'
iterate_query = select email as user from mailboxes
`;
}

/** Debian's own configuration lets system users log in, and no later file can take that back. */
const unitFile = (file: string): string => `[Unit]
After=panelgate.service

[Service]
ExecStart=
ExecStart=/usr/sbin/dovecot -F -c ${file}
`;

export function dovecotFiles(host: Host, reader: DatabaseReader): SetupEntry[] {
  const { dovecot, store } = mailPlaces(host);
  const main = dovecotFileOf(host);
  return [
    { path: store, mode: 0o700, owner: MAIL_USER, group: MAIL_USER },
    { path: main, content: mainFile(host) },
    { path: join(dovecot, "sql.conf"), content: sqlFile(host, reader), mode: 0o600 },
    { path: host.path("/etc/systemd/system/dovecot.service.d/panelgate.conf"), content: unitFile(main) },
  ];
}

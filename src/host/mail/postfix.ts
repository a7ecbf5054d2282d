import { isIPv6 } from "node:net";
import { join } from "node:path";
import type { DatabaseReader, SetupEntry } from "../back-end/back-end.js";
import { urlOf } from "../back-end/database-reader.js";
import { type Host, portsOf } from "../machine/layout.js";
import { MAIL_PORTS, mailPlaces, ORIGINS, SNI_TABLE, UID_HEADER } from "./places.js";
import { POSTFIX_VIEWS } from "./views.js";

function outgoingTransport({ settings: { mailRelay } }: Host): string {
  if (!mailRelay) return "smtp";
  return `smtp:[${isIPv6(mailRelay.host) ? "ipv6:" : ""}${mailRelay.host}]:${mailRelay.port}`;
}

function mainFile(host: Host): string {
  const { name, certificate, key, certificates, milter, postfix, queue, sockets } = mailPlaces(host);
  const { hostAddress } = host.settings;
  const table = (view: keyof typeof POSTFIX_VIEWS): string => `proxy:pgsql:${postfix}/${view}.cf`;
  const tables = Object.keys(POSTFIX_VIEWS) as (keyof typeof POSTFIX_VIEWS)[];
  return `compatibility_level = 3.6
queue_directory = ${queue}
data_directory = ${host.path("/var/lib/postfix")}
myhostname = ${name}
inet_interfaces = ${hostAddress ?? "all"}
inet_protocols = all
biff = no
message_size_limit = 52428800
recipient_delimiter = +
propagate_unmatched_extensions =
parent_domain_matches_subdomains =
allow_percent_hack = no
swap_bangpath = no
# Dovecot 2.3 does not take it.
smtputf8_enable = no

# Of the machine's own users, only root gets mail.
mydestination = $myhostname, localhost
local_recipient_maps = inline:{ root=ok, postmaster=ok }
local_transport = error:5.1.1 No such mailbox
transport_maps = inline:{ root@$myhostname=local:, root@localhost=local:, postmaster@$myhostname=local: }
alias_maps = hash:${host.path("/etc/aliases")}
mail_spool_directory = ${host.path("/var/mail")}
mailbox_size_limit = 0

proxy_read_maps = ${tables.map(table).join("\n  ")}
virtual_mailbox_domains = ${table("local_domains")}
virtual_mailbox_maps = ${table("local_mailboxes")}
virtual_alias_domains =
virtual_alias_maps = ${table("aliases")}
virtual_alias_recursion_limit = 50
virtual_transport = lmtp:unix:${sockets}/postfix-lmtp
default_transport = ${outgoingTransport(host)}

# Tenants' programs run on this machine, so not even its own addresses may relay.
mynetworks =
relay_domains =
smtpd_relay_restrictions = permit_auth_destination,
  check_recipient_access regexp:{ {/[%!@].*@/ 554 5.7.1 An address may not hold a route} },
  check_recipient_access ${table("awaited_domains")}, reject_unauth_destination
smtpd_recipient_restrictions = check_recipient_access ${table("recipient_checks")}
smtpd_restriction_classes = within_quota
# While Dovecot is away, mail waits in the queue.
within_quota = check_policy_service { unix:${sockets}/postfix-quota, default_action=DUNNO }
smtpd_helo_required = yes
smtpd_peername_lookup = no
smtpd_forbid_bare_newline = yes
disable_vrfy_command = yes

smtpd_sasl_type = dovecot
smtpd_sasl_path = ${sockets}/postfix-auth
smtpd_sasl_authenticated_header = yes
submission_logins = ${table("senders")}
# The second check is for a session that outlives its mailbox, and sends with no address.
submission_senders = reject_sender_login_mismatch, check_sasl_access ${table("submitters")}, reject

# OpenDKIM checks, counts and signs what logins and programs send. While it is away, that waits.
signer = unix:${milter}
non_smtpd_milters = $signer
milter_macro_daemon_name = ${ORIGINS.program}
milter_default_action = tempfail

tls_server_sni_maps = hash:${certificates}/${SNI_TABLE}
smtpd_tls_cert_file = ${certificate}
smtpd_tls_key_file = ${key}
smtpd_tls_security_level = may
smtpd_tls_auth_only = yes
smtpd_tls_mandatory_protocols = >=TLSv1.2
smtp_tls_security_level = may
`;
}

function masterFile(host: Host): string {
  const { smtp, submission, submissions } = portsOf(host, MAIL_PORTS);
  const loggedIn = `  -o syslog_name=postfix/submission
  -o smtpd_tls_security_level=encrypt
  -o smtpd_sasl_auth_enable=yes
  -o smtpd_sender_login_maps=$submission_logins
  -o smtpd_client_restrictions=permit_sasl_authenticated,reject
  -o smtpd_sender_restrictions=$submission_senders
  -o smtpd_relay_restrictions=permit_sasl_authenticated,reject
  -o smtpd_milters=$signer
  -o milter_macro_daemon_name=${ORIGINS.login}`;
  return `# An smtpd remembers whether an address is local for as long as it lives, so each serves one client.
${smtp} inet n - n - - smtpd -o max_use=1
${submission} inet n - n - - smtpd -o max_use=1
${loggedIn}
${submissions} inet n - n - - smtpd -o max_use=1
${loggedIn}
  -o smtpd_tls_wrappermode=yes
pickup unix n - n 60 1 pickup -o cleanup_service_name=programs
programs unix n - n - 0 cleanup
  -o header_checks=regexp:${mailPlaces(host).postfix}/programs.regexp
  -o mime_header_checks=
  -o nested_header_checks=
cleanup unix n - n - 0 cleanup
qmgr unix n - n 300 1 qmgr
tlsmgr unix - - n 1000? 1 tlsmgr
rewrite unix - - n - - trivial-rewrite
bounce unix - - n - 0 bounce
defer unix - - n - 0 bounce
trace unix - - n - 0 bounce
flush unix n - n 1000? 0 flush
# One process, since it keeps a connection to PostgreSQL for each table.
proxymap unix - - n - 1 proxymap
smtp unix - - n - - smtp
lmtp unix - - n - - lmtp
local unix - n n - - local
error unix - - n - - error
retry unix - - n - - error
anvil unix - - n - 1 anvil
scache unix - - n - 1 scache
postlog unix-dgram n - n - 1 postlogd
# There is no showq, which would let any tenant list the queue. Root's mailq does without it.
`;
}

function tableFile(reader: DatabaseReader, view: string): string {
  // Postfix has no setting for libpq's other parameters, and would log a URL in `hosts` with its password.
  // libpq takes a URL for the database's name too, and then needs no host.
  const isPlain = Object.keys(reader.parameters).length === 0;
  const [place, database] = isPlain
    ? [`${reader.host}:${reader.port}`, reader.database]
    : ["", urlOf(reader)];
  // The host is named twice, because Postfix shuns one for a minute after it has lost a connection to it.
  return `hosts = inet:${place} inet:${place}
dbname = ${database}
user = ${reader.user}
password = ${reader.password}
query = select value from ${view} where key = '%s'
`;
}

const PROGRAM_CHECKS = `/^Received: by [^ ]+ \\(Postfix, from userid ([0-9]+)\\)/ PREPEND ${UID_HEADER}: $1\n`;

/** main.cf can include nothing, so Debian's unit is pointed at a folder of ours. */
const unitFile = (folder: string): string => `[Unit]
After=panelgate.service

[Service]
ExecStartPre=
ExecStartPre=+/usr/sbin/postfix -c ${folder} check
ExecStart=
ExecStart=/usr/sbin/postfix -c ${folder} start
ExecStop=
ExecStop=/usr/sbin/postfix -c ${folder} stop
ExecReload=
ExecReload=/usr/sbin/postfix -c ${folder} reload
`;

export function postfixFiles(host: Host, reader: DatabaseReader, unit: string): SetupEntry[] {
  const { postfix, certificates } = mailPlaces(host);
  return [
    { path: join(postfix, "main.cf"), content: mainFile(host) },
    { path: join(postfix, "master.cf"), content: masterFile(host) },
    { path: join(postfix, "programs.regexp"), content: PROGRAM_CHECKS },
    { path: certificates, mode: 0o700 },
    ...Object.keys(POSTFIX_VIEWS).map((view) => ({
      path: join(postfix, `${view}.cf`),
      content: tableFile(reader, view),
      mode: 0o640,
      group: "postfix",
    })),
    { path: host.path(`/etc/systemd/system/${unit}.service.d/panelgate.conf`), content: unitFile(postfix) },
  ];
}

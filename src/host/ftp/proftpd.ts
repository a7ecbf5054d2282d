import { isIPv4 } from "node:net";
import { RESERVED } from "../../homes/disk/confine.js";
import { OperatorError } from "../../support/errors.js";
import type { DatabaseReader, SetupEntry } from "../back-end/back-end.js";
import { confinementPlaces } from "../confinement/places.js";
import { type Host, portsOf } from "../machine/layout.js";

/** `ftp-passive` is the first of the passive ports. */
export const FTP_PORTS = { ftp: 21, "ftp-passive": 30_000 };
const PASSIVE_PORTS = 100;

export const GREETING = "Panelgate FTP. Log in over TLS.";

export const configurationOf = (host: Host): string => host.path("/etc/proftpd/panelgate.conf");
const additionsOf = (host: Host): string => host.path("/etc/proftpd/panelgate.d");

const stateOf = (host: Host): string => host.path("/var/lib/panelgate-ftp");

export const quotaTablesOf = (host: Host): { limits: string; tallies: string } => ({
  limits: `${stateOf(host)}/quota-limits`,
  tallies: `${stateOf(host)}/quota-tallies`,
});

export const certificateOf = ({ settings, path }: Host): { certificate: string; key: string } => ({
  certificate: settings.ftpCert ?? path("/etc/ssl/certs/ssl-cert-snakeoil.pem"),
  key: settings.ftpKey ?? settings.ftpCert ?? path("/etc/ssl/private/ssl-cert-snakeoil.key"),
});

function listening(host: Host): string {
  const { hostAddress } = host.settings;
  const { ftp, "ftp-passive": passive } = portsOf(host, FTP_PORTS);
  const isAll = !hostAddress || ["0.0.0.0", "::"].includes(hostAddress);
  return `Port ${ftp}
PassivePorts ${passive} ${Math.min(passive + PASSIVE_PORTS - 1, 65_535)}
UseIPv6 ${hostAddress && isIPv4(hostAddress) ? "off" : "on"}
DefaultAddress ${isAll ? "127.0.0.1" : hostAddress}
SocketBindTight ${isAll ? "off" : "on"}`;
}

/** ProFTPD has no directive for these, so libpq gets them from the environment. */
const VARIABLES = {
  sslmode: "PGSSLMODE",
  sslrootcert: "PGSSLROOTCERT",
  target_session_attrs: "PGTARGETSESSIONATTRS",
  connect_timeout: "PGCONNECT_TIMEOUT",
};

function connecting({ host, port, database, user, password, parameters }: DatabaseReader): string {
  if (host.includes(":"))
    throw new OperatorError("ProFTPD cannot reach a database by an IPv6 address: name its host in the URL.");
  const variables = Object.entries(VARIABLES).flatMap(([name, variable]) =>
    parameters[name] ? `\nSetEnv ${variable} ${JSON.stringify(parameters[name])}` : [],
  );
  return `SQLConnectInfo "${database}@${host}:${port}" ${user} ${password} PERCALL${variables.join("")}`;
}

const loadUnlessBuiltIn = (name: string): string =>
  `<IfModule !mod_${name}.c>\n  LoadModule mod_${name}.c\n</IfModule>`;

function render(host: Host, reader: DatabaseReader): string {
  const { certificate, key } = certificateOf(host);
  const { firstUid } = host.settings;
  const reserved = RESERVED.replace(".", "\\\\.");
  return `ModulePath /usr/lib/proftpd
# Debian 12 has these built in, and Debian 13 does not.
${["xfer", "ls", "delay"].map(loadUnlessBuiltIn).join("\n")}
LoadModule mod_sql.c
LoadModule mod_sql_postgres.c
LoadModule mod_tls.c
LoadModule mod_exec.c
LoadModule mod_quotatab.c
LoadModule mod_quotatab_file.c

ServerType standalone
ServerIdent on "${GREETING}"
DefaultServer on
${listening(host)}
UseReverseDNS off
User proftpd
Group nogroup
MaxInstances 100
MaxConnectionsPerHost 20
TimeoutLogin 30
PidFile ${host.path("/run/proftpd.pid")}
ScoreboardFile ${stateOf(host)}/scoreboard
DelayTable ${host.path("/run/proftpd.delay")}
SystemLog ${host.path("/var/log/proftpd/proftpd.log")}
TransferLog ${host.path("/var/log/proftpd/xferlog")}
WtmpLog off
ControlsEngine off

TLSEngine on
TLSRequired on
TLSProtocol TLSv1.2 TLSv1.3
TLSRSACertificateFile ${JSON.stringify(certificate)}
TLSCertificateChainFile ${JSON.stringify(certificate)}
TLSRSACertificateKeyFile ${JSON.stringify(key)}

# Only the view's logins, and only as accounts' users, whatever the view says.
AuthOrder mod_sql.c
SQLBackend postgres
# Connected for each query alone, so that idle clients cannot use up the database's connections.
${connecting(reader)}
SQLAuthTypes Crypt
SQLAuthenticate users
SQLNamedQuery login SELECT "name, password_hash, uid, gid, folder, '/usr/sbin/nologin' from ftp_logins where name = lower('%U') and least(uid, gid) >= ${firstUid}"
SQLUserInfo custom:/login
SQLMinUserUID ${firstUid}
SQLMinUserGID ${firstUid}
RequireValidShell off
UseFtpUsers off
RootLogin off

# The session joins its account's control group, as the last thing that it does as root.
ExecEngine on
ExecOnEvent core.chroot* /bin/sh ${confinementPlaces(host).joinSession}

DefaultRoot ~
AllowChrootSymlinks off
RootRevoke on
CapabilitiesEngine off
AllowOverride off
AllowOverwrite on
AllowStoreRestart on
Umask 022 022
ListOptions "-a"
DirFakeUser on ~
DirFakeGroup on ~
# The default, but 1.3.8 checks the address of a passive transfer only when this is written.
AllowForeignAddress off
<Limit PORT EPRT>
  DenyAll
</Limit>

# A tally starts from what is in the login's folder, so it counts what came by other ways too.
QuotaEngine on
QuotaLimitTable file:${quotaTablesOf(host).limits}
QuotaTallyTable file:${quotaTablesOf(host).tallies}
QuotaOptions ScanOnLogin
QuotaDisplayUnits Mb

# A wildcard would list what is in the reserved folder.
UseGlobbing off
DenyFilter "(^|[/ ])${reserved}(/|$)" [NC]
<Directory ~>
  HideFiles "^${reserved}$"
  <Limit ALL>
    IgnoreHidden on
  </Limit>
</Directory>
<Directory ~/${RESERVED}>
  <Limit ALL>
    DenyAll
  </Limit>
</Directory>

Include ${additionsOf(host)}/

# Many clients cannot reuse a TLS session. A transfer must still come from the address that logged in.
<IfDefine !REQUIRE_SESSION_REUSE>
  TLSOptions NoSessionReuseRequired
</IfDefine>
`;
}

/** Debian's proftpd.conf lets every system user in without TLS, so the unit is given a file of ours. */
const renderUnit = (host: Host): string => `[Service]
ExecStartPre=
ExecStartPre=/usr/sbin/proftpd --configtest -c ${configurationOf(host)}
ExecStart=
ExecStart=/usr/sbin/proftpd -c ${configurationOf(host)}
# ProFTPD looks for links before it enters a folder as root. Without these, a link that is planted between
# the two still cannot lead into another account's home.
CapabilityBoundingSet=~CAP_DAC_OVERRIDE CAP_DAC_READ_SEARCH
`;

export const proftpdFiles = (host: Host, reader: DatabaseReader): SetupEntry[] => [
  { path: configurationOf(host), content: render(host, reader), mode: 0o600 },
  { path: additionsOf(host) },
  // ProFTPD lets any user read its transfer log and its scoreboard, which name every login's files.
  { path: host.path("/var/log/proftpd"), mode: 0o750, group: "adm" },
  { path: stateOf(host), mode: 0o700 },
  { path: host.path("/etc/systemd/system/proftpd.service.d/panelgate.conf"), content: renderUnit(host) },
];

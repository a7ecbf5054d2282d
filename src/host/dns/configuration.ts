import type { DatabaseReader, SetupEntry } from "../back-end/back-end.js";
import { keywordsOf } from "../back-end/database-reader.js";
import { type Host, portsOf } from "../machine/layout.js";
import { RECORDS_AT_NAME } from "./views.js";

export const DNS_PORTS = { dns: 53 };

export const socketFolderOf = (host: Host): string => host.path("/run/pdns");

/** Debian's pdns.conf includes this folder. */
export function configuration(host: Host, getReader: () => DatabaseReader): SetupEntry[] {
  const reader = getReader();
  const more = keywordsOf(reader.parameters);
  const content = `launch+=gpgsql
gpgsql-host=${reader.host}
gpgsql-port=${reader.port}
gpgsql-dbname=${reader.database}
gpgsql-user=${reader.user}
gpgsql-password=${reader.password}
${more && `gpgsql-extra-connection-parameters=${more}\n`}gpgsql-any-id-query=${RECORDS_AT_NAME.trim().replace(/\s+/g, " ")}

local-address=${host.settings.hostAddress ?? "0.0.0.0, ::"}
local-port=${portsOf(host, DNS_PORTS).dns}
socket-dir=${socketFolderOf(host)}

# The list of zones is not cached, or a new domain would be refused for five minutes.
zone-cache-refresh-interval=0
# The agent empties the other caches after each change. These bound the wait while it is away.
cache-ttl=20
query-cache-ttl=20
negquery-cache-ttl=20

# By default any program on this machine, a tenant's included, could list every zone.
disable-axfr=yes
version-string=anonymous
security-poll-suffix=
`;
  return [{ path: host.path("/etc/powerdns/pdns.d/panelgate.conf"), content, mode: 0o640, group: "pdns" }];
}

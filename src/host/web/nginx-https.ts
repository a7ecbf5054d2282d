import { type Host, portsOf } from "../machine/layout.js";
import { WEB_PORTS } from "./places.js";

/** The variables that `upgrading` reads. They stand once, before the sites. */
export const renderHttpsMaps = (host: Host): string =>
  [
    // A proxy that has ended TLS says so, and would be sent round a loop.
    'map "$scheme $http_x_forwarded_proto $http_forwarded $http_cf_visitor" $panelgate_secure { ~*https 1; default 0; }',
    'map "$panelgate_secure $uri" $panelgate_plain {',
    '  "~^(1|0 /\\.well-known/acme-challenge/)" "";',
    '  default "$request_method $host";',
    "}",
    // A visitor who named no port came through the usual ones, whatever they are forwarded to.
    `map $http_host $panelgate_https_port { "~:(?!80$)\\d+$" ":${portsOf(host, WEB_PORTS).https}"; default ""; }`,
  ].join("\n");

/** Sends requests for these names from HTTP to HTTPS. After a 301 a client would drop a form's body. */
export function upgrading(names: readonly string[]): string[] {
  if (names.length === 0) return [];
  const named = `(${names.map((name) => name.replaceAll(".", "\\.")).join("|")})$`;
  const target = "https://$host$panelgate_https_port$request_uri";
  return [
    `if ($panelgate_plain ~ "^(GET|HEAD) ${named}") { return 301 ${target}; }`,
    `if ($panelgate_plain ~ " ${named}") { return 308 ${target}; }`,
  ];
}

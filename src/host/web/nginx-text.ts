import { existsSync } from "node:fs";
import { isIPv6 } from "node:net";
import { join } from "node:path";
import { logStemsOf } from "../../resources/domains/log-names.js";
import { type Host, portsOf } from "../machine/layout.js";
import type { Redirect, Site } from "./contract.js";
import type { Http2 } from "./nginx-http2.js";
import { upgrading } from "./nginx-https.js";
import { nginxPlaces, WEB_PORTS } from "./places.js";

/** What the agent has made ready for a site. */
export interface Means {
  /** Undefined when its PHP version is not installed. */
  readonly phpSocket?: string | undefined;
  readonly certificateFile?: string | undefined;
  readonly http2: Http2;
}

/** The name under which nginx tells this machine which sites it has loaded. No domain lacks a dot. */
export const PROBE_NAME = "panelgate-probe";

const bracketed = (address: string): string => (isIPv6(address) ? `[${address}]` : address);

const block = (head: string, lines: readonly string[]): string[] => [
  `${head} {`,
  ...lines.map((line) => `  ${line}`),
  "}",
];

function listening(host: Host, protocol: keyof typeof WEB_PORTS, options = ""): string[] {
  const { hostAddress } = host.settings;
  const everywhere = existsSync("/proc/net/if_inet6") ? ["0.0.0.0", "::"] : ["0.0.0.0"];
  const rest = `${portsOf(host, WEB_PORTS)[protocol]}${options}`;
  return (hostAddress ? [hostAddress] : everywhere).map((address) => `listen ${bracketed(address)}:${rest};`);
}

const listeningWithTls = (host: Host, http2: Http2): string[] => [
  ...listening(host, "https", http2 === "word" ? " ssl http2" : " ssl"),
  ...(http2 === "directive" ? ["http2 on;"] : []),
  "ssl_protocols TLSv1.2 TLSv1.3;",
];

/** The first server on a port takes the names that no site has, unless the operator marks another as default. */
export const renderBase = (host: Host, sitesFile: string, http2: Http2): string =>
  [
    "server_names_hash_bucket_size 512;",
    "server_names_hash_max_size 16384;",
    ...block("server", [
      ...listening(host, "http"),
      ...listeningWithTls(host, http2),
      "ssl_reject_handshake on;",
      "server_tokens off;",
      "access_log off;",
      "default_type text/plain;",
      'return 404 "No site has this name.\\n";',
    ]),
    // A pattern, so that nginx starts before the agent has written the file.
    `include ${sitesFile.replace(/.$/, "[$&]")};\n`,
  ].join("\n");

export const renderProbe = (host: Host, digest: string): string =>
  block("server", [
    ...listening(host, "http"),
    `server_name ${PROBE_NAME};`,
    "access_log off;",
    "if ($remote_addr != $server_addr) { return 404; }",
    `return 200 "${digest}";`,
  ]).join("\n");

/** PHP and nginx read 0 as no limit, except for PHP's memory. */
const sizeOf = (mebibytes: number, unlimited = "0"): string => (mebibytes < 0 ? unlimited : `${mebibytes}M`);

/** The pool is the account's, so each request brings its domain's values. A script cannot raise them. */
function runningPhp({ php }: Site, socket: string | undefined): string[] {
  if (!socket) return ["return 503;"];
  const values = [
    `memory_limit=${sizeOf(php.memory_limit, "-1")}`,
    `max_execution_time=${Math.max(php.max_execution_time, 0)}`,
    `upload_max_filesize=${sizeOf(php.upload_max_filesize)}`,
    `post_max_size=${sizeOf(php.post_max_size)}`,
  ];
  const patience = php.max_execution_time > 0 ? Math.min(php.max_execution_time + 30, 86_400) : 86_400;
  return [
    "fastcgi_split_path_info ^(.+?\\.php)(/.*)$;",
    // try_files clears it.
    "set $panelgate_path_info $fastcgi_path_info;",
    "try_files $fastcgi_script_name =404;",
    "include /etc/nginx/fastcgi_params;",
    "fastcgi_param SCRIPT_FILENAME $document_root$fastcgi_script_name;",
    "fastcgi_param PATH_INFO $panelgate_path_info if_not_empty;",
    'fastcgi_param HTTP_PROXY "";',
    `fastcgi_param PHP_ADMIN_VALUE "${values.join("\\n")}";`,
    `fastcgi_read_timeout ${patience}s;`,
    `fastcgi_pass unix:${socket};`,
  ];
}

/** nginx reaches a folder's index by an inner redirect, which "/index.php to /" must not send round a loop. */
function redirecting({ path, destination, status }: Redirect, php: readonly string[]): string[] {
  const send = `return ${status} "${destination}";`;
  const index = /\/index\.(php|html?)$/.exec(path)?.[1];
  const lines = index ? [`if ($panelgate_routed != 1) { ${send} }`, ...(index === "php" ? php : [])] : [send];
  return block(`location = "${path}"`, lines);
}

/** nginx compresses only HTML by default. */
const COMPRESSION = [
  "gzip on;",
  "gzip_vary on;",
  "gzip_proxied any;",
  "gzip_min_length 256;",
  "gzip_types text/css text/javascript application/javascript application/json application/xml text/xml image/svg+xml;",
];

function serving(host: Host, site: Site, { phpSocket, certificateFile }: Means): string[] {
  const home = host.homeOf(site.account.id);
  const php = runningPhp(site, phpSocket);
  return [
    `root "${join(home, site.documentRoot)}";`,
    // nginx can read every site, so it follows a link only to what the link's maker owns.
    `disable_symlinks if_not_owner from=${home};`,
    "index index.php index.html index.htm;",
    `client_max_body_size ${sizeOf(site.php.post_max_size)};`,
    ...COMPRESSION,
    ...upgrading(certificateFile ? site.httpsNames : []),
    "absolute_redirect off;",
    "uninitialized_variable_warn off;",
    ...site.redirects.flatMap((redirect) => redirecting(redirect, php)),
    ...block("location /", [
      "set $panelgate_routed 1;",
      `try_files $uri $uri/ ${phpSocket ? "/index.php$is_args$args" : "=404"};`,
    ]),
    "location ~ /\\.(?!well-known(/|$)) { return 404; }",
    ...block("location ~ \\.php(/|$)", php),
    "location ~* \\.(php[0-9s]?|phtml|phar)([.~]|$) { return 403; }",
  ];
}

const SUSPENDED = block("location /", [
  "types {}",
  "default_type text/plain;",
  'return 403 "This site is suspended.\\n";',
]);

const challenges = ({ settings: { acmeDirectory, acmeHost, acmePort } }: Host): string[] =>
  acmeDirectory
    ? [`location ^~ /.well-known/acme-challenge/ { proxy_pass http://${bracketed(acmeHost)}:${acmePort}; }`]
    : [];

/** Passes on the challenges for the API's own name. As a pattern, it yields to a site of that name. */
export const renderApiName = (host: Host, name: string): string =>
  block("server", [
    ...listening(host, "http"),
    `server_name ~^${name.replaceAll(".", "\\.")}$;`,
    "server_tokens off;",
    "access_log off;",
    ...challenges(host),
    "location / { return 404; }",
  ]).join("\n");

/** The site must have passed the contract, which keeps each value from ending its quotes. */
export function renderSite(host: Host, site: Site, means: Means): string {
  const { certificateFile } = means;
  const { access, error } = logStemsOf(site.name);
  return block("server", [
    ...listening(host, "http"),
    ...(certificateFile
      ? [
          ...listeningWithTls(host, means.http2),
          `ssl_certificate ${certificateFile};`,
          `ssl_certificate_key ${certificateFile};`,
        ]
      : []),
    `server_name ${site.name}${site.www ? ` www.${site.name}` : ""};`,
    "server_tokens off;",
    `access_log ${nginxPlaces(host).logs}/${access}.log combined;`,
    `error_log ${nginxPlaces(host).logs}/${error}.log;`,
    ...challenges(host),
    ...(site.suspended ? SUSPENDED : serving(host, site, means)),
  ]).join("\n");
}

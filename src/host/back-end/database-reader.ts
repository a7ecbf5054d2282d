import { readFileSync } from "node:fs";
import { rootCertificates } from "node:tls";
import pg from "pg";
import { readDatabaseUrl } from "../../core/db/url.js";
import type { Host } from "../machine/layout.js";
import type { DatabaseReader } from "./back-end.js";

export const viewSchemaOf = (backEnd: string): string => `panelgate_${backEnd}`;

/** Setup chooses the password. The server reads it here, and gives it to the role. */
export const passwordFileOf = (host: Host, backEnd: string): string =>
  host.path(`/etc/panelgate/${backEnd}-reader.password`);

export function storedPassword(host: Host, backEnd: string): string | undefined {
  try {
    return /^[0-9a-f]{48}$/m.exec(readFileSync(passwordFileOf(host, backEnd), "utf8"))?.[0];
  } catch {
    return undefined;
  }
}

/** Setup copies the database's authorities here, since a daemon may be unable to read the URL's own file. */
export const authoritiesFileOf = (host: Host, backEnd: string): string =>
  host.path(`/etc/panelgate/${backEnd}-reader-ca.pem`);

/** The certificates that the server trusts for the database, and nothing else that their file holds. */
export function authoritiesOf(databaseUrl: string): string {
  const { rootCert } = readDatabaseUrl(databaseUrl).ssl;
  const file = rootCert ?? process.env.NODE_EXTRA_CA_CERTS;
  const own = file && readFileSync(file, "utf8").match(/-+BEGIN CERTIFICATE-+[^-]+-+END CERTIFICATE-+/g);
  return `${[...(rootCert ? [] : rootCertificates), ...(own || [])].join("\n")}\n`;
}

/** Roles belong to the whole cluster, so the name has the database's in it. */
export function readerAt(
  databaseUrl: string,
  backEnd: string,
  password: string,
  authoritiesFile?: string,
): DatabaseReader {
  const { servers, target, ssl } = readDatabaseUrl(databaseUrl);
  const places = servers.map((server) => new pg.Client(server));
  const database = places[0]?.database ?? "postgres";
  const isVerified = ssl.mode === "verify-full" || ssl.rootCert !== undefined;
  return {
    host: places.map(({ host }) => host).join(),
    port: places.map(({ port }) => port).join(),
    database,
    user: `panelgate_${backEnd}_${database.toLowerCase().replace(/\W/g, "_")}`.slice(0, 63),
    password,
    parameters: {
      ...(ssl.mode !== "prefer" && { sslmode: ssl.mode }),
      ...(isVerified && authoritiesFile && { sslrootcert: authoritiesFile }),
      // The role's sessions are read-only, so no host would pass for read-write.
      ...(target !== "any" && { target_session_attrs: "primary" }),
      ...(servers.length > 1 && { connect_timeout: "3", tcp_user_timeout: "5000" }),
    },
  };
}

/** In libpq's keyword form. */
export const keywordsOf = (parameters: DatabaseReader["parameters"]): string =>
  Object.entries(parameters)
    .map(([name, value]) => `${name}=${value.replace(/[\s'\\]/g, "\\$&")}`)
    .join(" ");

/** In libpq's URL form, without the password, since a daemon may log it. */
export function urlOf({ host, port, database, user, parameters }: DatabaseReader): string {
  const query = Object.entries({ host, port, user, ...parameters }).map(
    ([name, value]) => `${name}=${encodeURIComponent(value)}`,
  );
  return `postgresql:///${encodeURIComponent(database)}?${query.join("&")}`;
}

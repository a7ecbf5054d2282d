import { readFileSync } from "node:fs";
import type { ConnectionOptions } from "node:tls";

const MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const;

/** The parameters of a URL that are read here, and so are kept from pg, which gives them other meanings. */
export const SSL_PARAMETERS = ["ssl", "sslmode", "sslrootcert", "sslcert", "sslkey", "sslnegotiation"];

export interface Ssl {
  /** As libpq means it. */
  readonly mode: (typeof MODES)[number];
  /** Paths. With no `rootCert`, verify-full trusts the authorities that Node does. */
  readonly rootCert?: string | undefined;
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
  readonly isDirect: boolean;
  /** Set when the mode checks less than release 0.1 did, which took every mode for verify-full. */
  readonly warning?: string | undefined;
}

const UNCHECKED: Partial<Record<Ssl["mode"], string>> = {
  allow: "may leave the connection unencrypted",
  prefer: "may leave the connection unencrypted",
  require: "does not check the database's certificate",
  "verify-ca": "does not check the name in the database's certificate",
};

export function readSsl(parameters: URLSearchParams): Ssl {
  const get = (name: string): string | undefined => parameters.getAll(name).at(-1) || undefined;
  const [root, cert, key] = [get("sslrootcert"), get("sslcert"), get("sslkey")];
  const rootCert = root === "system" ? undefined : root;
  const isDirect = (get("sslnegotiation") ?? process.env.PGSSLNEGOTIATION) === "direct";
  const implied = root || cert || key ? "verify-full" : get("ssl");
  const given = get("sslmode") ?? implied ?? (process.env.PGSSLMODE || undefined);
  const common = { cert, key, isDirect };

  if (given === undefined) return { ...common, mode: isDirect ? "verify-full" : "prefer" };
  // pg's own words.
  if (given === "no-verify") return { ...common, mode: "require" };
  if (["disable", "0", "false"].includes(given)) return { mode: "disable", isDirect: false };

  // A word that libpq does not know is taken at its strictest.
  let mode = MODES.find((each) => each === given) ?? "verify-full";
  if (isDirect && (mode === "allow" || mode === "prefer")) mode = "require";
  if (mode === "require" && rootCert) mode = "verify-ca";
  // Anyone can get a certificate from a public authority, so only the name in it proves anything.
  if (root === "system" || (mode === "verify-ca" && !rootCert)) mode = "verify-full";
  const isMeant = get("uselibpqcompat") === "true" && (mode === "require" || mode === "verify-ca");
  const warning =
    UNCHECKED[mode] && !isMeant
      ? `sslmode=${given} ${UNCHECKED[mode]}, though release 0.1 checked it all: use sslmode=verify-full`
      : undefined;
  return { ...common, mode, rootCert, warning };
}

/** Whether to use TLS on each attempt at one server. */
export function attemptsOf({ mode }: Ssl, host: string): readonly boolean[] {
  if (mode === "disable" || host.startsWith("/")) return [false];
  if (mode === "allow") return [false, true];
  return mode === "prefer" ? [true, false] : [true];
}

/** Reads the files, so that renewed ones are taken up. */
export function tlsOptionsOf({ mode, rootCert, cert, key }: Ssl): ConnectionOptions {
  const read = (path: string | undefined): string | undefined => path && readFileSync(path, "utf8");
  return {
    ca: read(rootCert),
    cert: read(cert),
    key: read(key),
    rejectUnauthorized: mode === "verify-full" || rootCert !== undefined,
    ...(mode !== "verify-full" && { checkServerIdentity: () => undefined }),
  };
}

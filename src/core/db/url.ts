import { isIPv6 } from "node:net";
import { readSsl, SSL_PARAMETERS, type Ssl } from "./ssl-mode.js";

export interface DatabaseUrl {
  /** For each host, a URL that pg can read. None says anything of TLS. */
  readonly servers: readonly string[];
  /** What a server must be, in the words of `target_session_attrs`. */
  readonly target: "any" | "primary" | "read-write";
  readonly ssl: Ssl;
}

const PARTS = /^(\w+:\/\/(?:[^/?#]*@)?)([^/?#]*)([^?#]*)\??([^#]*)/;

const without = (query: string, names: readonly string[]): string =>
  query
    .split("&")
    .filter((pair) => !names.includes(pair.split("=")[0] as string))
    .join("&");

/** Each host with its port, as a URL writes them. libpq also takes them as the lists `host` and `port`. */
function placesOf(authority: string, parameters: URLSearchParams): string[] {
  const inUrl = (host: string): string => (isIPv6(host) ? `[${host}]` : encodeURIComponent(host));
  const hosts = parameters.get("host")?.split(",").map(inUrl) ?? authority.split(",");
  const ports = parameters.get("port")?.split(",");
  if (!ports) return hosts;
  if (ports.length > 1 && ports.length !== hosts.length)
    throw new Error("a URL with one port, or one for each host");
  return hosts.map((host, index) => `${host.replace(/:\d*$/, "")}:${ports[index] ?? ports[0]}`);
}

/** Reads a URL as libpq does. Throws what it must be, in words that follow "must be". */
export function readDatabaseUrl(url: string): DatabaseUrl {
  const [, start = "", authority = "", path = "", query = ""] = PARTS.exec(url) ?? [];
  const parameters = new URLSearchParams(query);
  const ssl = readSsl(parameters);
  const given = parameters.get("target_session_attrs") || "any";
  const target = given === "primary" || given === "read-write" ? given : "any";
  const places = placesOf(authority, parameters);
  if (places.length === 1)
    return { servers: [`${start}${authority}${path}?${without(query, SSL_PARAMETERS)}`], target, ssl };

  if (given !== target) throw new Error("a URL whose target_session_attrs is read-write or primary");
  const rest = without(query, [...SSL_PARAMETERS, "host", "port"]);
  const servers = places.map((place) => `${start}${place}${path}?${rest}`);
  if (places.includes("") || !servers.every((server) => URL.canParse(server)))
    throw new Error("a URL such as postgres://user:password@one:5432,two:5432/database");
  // A standby could neither take a write, nor be trusted to know of the latest revocation.
  return { servers, target: target === "any" ? "read-write" : target, ssl };
}

import { isIP } from "node:net";
import { cleanDomainName, cleanHostName } from "../../contract/names.js";
import { integer, list, type Setting } from "../../support/setting-types.js";
import { addressWithPort } from "./addresses.js";

/** `host`, `host:port` or `[address]:port`. */
function readEndpoint(given: string, usualPort: number): { host: string; port: number } | undefined {
  if (isIP(given)) return { host: given, port: usualPort };
  const [, bracketed, bare = "", digits = usualPort] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(given) ?? [];
  const [name, port] = [bracketed ?? bare, Number(digits)];
  const host = isIP(name) ? name : cleanHostName(name);
  return host && port > 0 && port < 65536 ? { host, port } : undefined;
}

function one<Value>(
  takes: string,
  help: string,
  expects: string,
  parse: (given: string) => Value | undefined,
): Setting<Value | undefined> {
  return {
    help,
    takes,
    read(given) {
      const parsed = given === undefined ? undefined : parse(given);
      if (given === undefined || parsed !== undefined) return parsed;
      throw new Error(expects);
    },
  };
}

/** It is written into the daemons' configuration, where other characters have meanings. */
const pemFile = (help: string): Setting<string | undefined> =>
  one(
    "path",
    help,
    "an absolute path of letters, digits and . _ - /",
    (given) => /^\/[\w./-]+$/.exec(given)?.[0],
  );

export const mailSettings = {
  mailHostname: one("name", "the mail server's name (default: this machine's)", "a host name", cleanHostName),
  mailCert: pemFile("the mail server's certificate chain (default: Debian's self-signed one)"),
  mailKey: pemFile("the key of --mail-cert (default: within that file)"),
  mailRelay: one(
    "host:port",
    "the server that takes all outgoing mail (default: each domain's own)",
    "a host, with or without a port",
    (given) => readEndpoint(given, 25),
  ),
  mailHourlyLimit: integer("the recipients that an account may send to in an hour, or 0 for any number", {
    min: 0,
    max: 10_000_000,
    fallback: 500,
  }),
  mailResolvers: list(
    "the resolvers that say where a domain's mail goes (default: this machine's)",
    "IP addresses, with or without a port",
    (given) => {
      const { host = "", port = 0 } = readEndpoint(given, 53) ?? {};
      return isIP(host) ? addressWithPort(host, port) : undefined;
    },
  ),
  mailLocalDomains: list(
    "the domains whose mail is delivered here wherever their MX points, or * for all (default: none)",
    "domain names",
    (given) => (given === "*" ? given : cleanDomainName(given)),
  ),
};

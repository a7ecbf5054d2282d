import { cleanDomainName, cleanEmailAddress } from "../../contract/names.js";
import type { ValuesOf } from "../../support/read-settings.js";
import { integer, path, type Setting, text, url, withDefault } from "../../support/setting-types.js";

const acmeEmail: Setting<string | undefined> = {
  help: "where the certificate authority may write to the operator",
  takes: "address",
  read(given) {
    const address = given && cleanEmailAddress(given);
    if (given && !address) throw new Error("an e-mail address");
    return address;
  },
};

const acmeApiName: Setting<string | undefined> = {
  help: "the host name under which the API's own port gets a certificate by ACME",
  takes: "name",
  read(given) {
    const name = given && cleanDomainName(given);
    if (given && !name) throw new Error("a host name such as panel.example.com");
    return name;
  },
};

export const sslSettings = {
  acmeDirectory: url(["https"], "the ACME directory that issues certificates; setting it accepts its terms"),
  acmeEmail,
  acmeApiName,
  acmeCaFile: path("the roots to trust for the ACME directory, in PEM (default: the public ones)"),
  acmeHost: withDefault(text("address", "the address that answers HTTP-01 challenges"), "127.0.0.1"),
  acmePort: integer("the port that answers HTTP-01 challenges", { min: 1, max: 65535, fallback: 3003 }),
};

export type SslSettings = ValuesOf<typeof sslSettings>;

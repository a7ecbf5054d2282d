import { Resolver } from "node:dns/promises";
import { codeOf, messageOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import { addressWithPort } from "../machine/addresses.js";
import { type Host, portsOf } from "../machine/layout.js";
import { DNS_PORTS } from "./configuration.js";

/** The serial that PowerDNS serves, or undefined if it has no such zone. Throws if it cannot say. */
export async function servedSerial(host: Host, zone: string): Promise<number | undefined> {
  const resolver = new Resolver({ timeout: 2 * SECOND, tries: 2 });
  resolver.setServers([addressWithPort(host.localAddress, portsOf(host, DNS_PORTS).dns)]);
  try {
    return (await resolver.resolveSoa(zone)).serial;
  } catch (error) {
    const code = codeOf(error) ?? messageOf(error);
    if (["EREFUSED", "ENOTFOUND", "ENODATA"].includes(code)) return undefined;
    throw new Error(
      code === "ESERVFAIL" ? "PowerDNS cannot read the database" : `PowerDNS does not answer (${code})`,
    );
  }
}

/** Asks for a name that no cache can hold, so that the answer has to come from the database. */
export async function assertAnswers(host: Host): Promise<undefined> {
  await servedSerial(host, `${crypto.randomUUID()}.invalid`);
}

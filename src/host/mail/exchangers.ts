import { Resolver } from "node:dns/promises";
import { networkInterfaces } from "node:os";
import { cleanAddress } from "../../resources/dns/addresses.js";
import { codeOf } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import type { HostSettings } from "../machine/settings.js";

const MAX_EXCHANGERS = 10;

/** Rejects if the DNS gave no answer, which is not the same as saying that there is none. */
const orNone = <Found>(lookup: Promise<Found[]>): Promise<Found[]> =>
  lookup.catch((error) =>
    ["ENODATA", "ENOTFOUND"].includes(codeOf(error) ?? "") ? [] : Promise.reject(error),
  );

/** Not the loopback addresses, at which some domains point their MX to be rid of mail. */
function ownAddresses({ publicAddresses }: HostSettings): Set<string | undefined> {
  const interfaces = Object.values(networkInterfaces()).flatMap((entries) => entries ?? []);
  const addresses = interfaces.filter(({ internal }) => !internal).map(({ address }) => address);
  return new Set([...publicAddresses, ...addresses].map(cleanAddress));
}

/**
 * Where the world sends a domain's mail, as RFC 5321 finds it. Undefined if that is this machine, or if the
 * domain has neither an MX nor an address, so that there is nobody to take the mail from.
 */
export async function foreignExchanger(settings: HostSettings, domain: string): Promise<string | undefined> {
  const resolver = new Resolver({ timeout: 2 * SECOND, tries: 2 });
  if (settings.mailResolvers.length > 0) resolver.setServers(settings.mailResolvers);
  const addressesOf = async (name: string): Promise<string[]> =>
    (await Promise.all([orNone(resolver.resolve4(name)), orNone(resolver.resolve6(name))])).flat();

  const records = await orNone(resolver.resolveMx(domain));
  const best = Math.min(...records.map(({ priority }) => priority));
  const preferred = records.filter(({ priority }) => priority === best).map(({ exchange }) => exchange);
  const names = records.length > 0 ? preferred.filter(Boolean).sort().slice(0, MAX_EXCHANGERS) : [domain];
  const addresses = (await Promise.all(names.map(addressesOf))).flat();
  const own = ownAddresses(settings);
  if (addresses.some((address) => own.has(cleanAddress(address)))) return undefined;
  return records.length > 0 ? (names[0] ?? "no server") : addresses[0];
}

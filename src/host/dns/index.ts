import type { BackEnd, Pass } from "../back-end/back-end.js";
import { finding } from "../back-end/finding.js";
import { run } from "../machine/run.js";
import type { Failures } from "../wire/calls.js";
import { defineCall, handle } from "../wire/calls.js";
import { record } from "../wire/shapes.js";
import { configuration, DNS_PORTS, socketFolderOf } from "./configuration.js";
import { assertAnswers, servedSerial } from "./probe.js";
import { views } from "./views.js";

const EMPTY_CACHES = defineCall()("dns.purge", record({}));

/** Any change of a record raises its zone's serial, so a zone's serial speaks for its records. */
async function apply({ host, db, agent }: Pass): Promise<Failures> {
  const zones = await db
    .selectFrom("dns_zones")
    .innerJoin("domains", "domains.id", "dns_zones.domain_id")
    .select(["dns_zones.id", "domain_id", "domain_name", "serial"])
    .where("dns_zones.environment", "=", "live")
    .where("dns_zones.provisioning", "<>", "active")
    .execute();
  await assertAnswers(host);
  // It may have been stopped just now, which the probe says better than pdns_control.
  await agent.call(EMPTY_CACHES, {}).catch((error) => assertAnswers(host).then(() => Promise.reject(error)));

  const failures: Failures = {};
  for (const { id, domain_id, domain_name, serial } of zones) {
    const served = await servedSerial(host, domain_name);
    if (served !== undefined && served >= serial) continue;
    const cause = `PowerDNS serves ${served === undefined ? "no" : "an older"} zone for ${domain_name}`;
    const records = await db
      .selectFrom("dns_records")
      .select("id")
      .where("domain_id", "=", domain_id)
      .execute();
    for (const row of [{ id }, ...records]) failures[row.id] = cause;
  }
  return failures;
}

export const dns: BackEnd = {
  packages: ["pdns-server", "pdns-backend-pgsql"],
  versions: { "pdns-server": ["4.7", "4.9"] },
  units: ["pdns"],
  ports: DNS_PORTS,
  views,
  configuration,
  examine: async (host) => [
    await finding(
      "PowerDNS answers from the database",
      "systemctl restart pdns; if its port is taken, as by systemd-resolved, set --host-address",
      () => assertAnswers(host),
    ),
  ],
  provisioner: {
    tables: ["dns_zones", "dns_records"],
    // A zone comes and goes with its domain, unannounced.
    affected: ({ action }) => (action === "domain.created" || action === "domain.deleted" ? {} : undefined),
    apply,
  },
  // PowerDNS reads the database, and keeps nothing.
  share: { store: undefined },
  privileged: ({ host }) => ({
    handlers: [
      handle(EMPTY_CACHES, async () => {
        await run("pdns_control", ["--no-config", `--socket-dir=${socketFolderOf(host)}`, "purge"]);
      }),
    ],
  }),
};

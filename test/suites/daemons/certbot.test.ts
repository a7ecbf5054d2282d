// The manual's recipe: Debian's certbot, the hook in examples/, Pebble, and our PowerDNS.
import { X509Certificate } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { refused } from "../../helpers/api.js";
import { start, variablesFor } from "../../helpers/cli.js";
import { dig } from "./support/daemons/dns.js";
import { PATIENCE, useHost } from "./support/host.js";
import { usePebble } from "./support/pebble.js";

const host = useHost({ backEnds: ["dns"] });
const pebble = usePebble({}, () => `127.0.0.1:${host.ports.dns}`);

const HOOK = resolve("examples/certbot/panelgate-hook.py");
const at = (...parts) => join(pebble.folder, ...parts);

function certbot(...args) {
  const folders = ["config", "work", "logs"].flatMap((name) => [`--${name}-dir`, at(name)]);
  const quietly = ["--non-interactive", "--agree-tos", "--register-unsafely-without-email"];
  return start("certbot", [...args, ...folders, ...quietly, "--server", pebble.flags.acmeDirectory], {
    REQUESTS_CA_BUNDLE: pebble.flags.acmeCaFile,
  });
}

const order = (...names) =>
  certbot(
    ...["certonly", "--manual", "--preferred-challenges", "dns", "-d", names.join()],
    ...["--manual-auth-hook", `${HOOK} add ${at("panelgate.env")}`],
    ...["--manual-cleanup-hook", `${HOOK} remove ${at("panelgate.env")}`],
  );

test("certbot gets and renews a wildcard certificate with a key that can do nothing else", {
  timeout: 240_000,
}, async () => {
  const [domain, other] = [
    await host.root.domain({ name: "wild.test" }),
    await host.root.domain({ name: "other.test" }),
  ];
  const key = await host.root.key({
    scopes: ["dns:*"],
    rate_limit_tier: "starter",
    require_nonce: true,
    domain_ids: [domain.id],
    dns_records: [{ name: "_acme-challenge", type: "TXT" }],
  });
  const variables = Object.entries(
    variablesFor({ url: `https://127.0.0.1:${host.settings.port}`, dataDir: host.settings.dataDir }, key),
  ).map(([name, value]) => `${name}=${value}\n`);
  writeFileSync(at("panelgate.env"), variables.join(""));
  const issued = () => new X509Certificate(readFileSync(at("config/live/wild.test/cert.pem")));
  const records = async ({ id }) => (await host.root.get(`/v1/dns/zones/${id}/records?type=TXT`)).data;

  const first = await order("wild.test", "*.wild.test");
  expect(first.code, first.stdout + first.stderr).toBe(0);
  const certificate = issued();
  expect(certificate.subjectAltName.split(", ").sort()).toEqual(["DNS:*.wild.test", "DNS:wild.test"]);
  expect(certificate.issuer).toContain("Pebble");
  expect(await records(domain)).toEqual([]);
  await expect
    .poll(async () => (await dig(host, "_acme-challenge.wild.test", "TXT")).answer, PATIENCE)
    .toEqual([]);

  // With the hooks that certbot saved.
  const renewal = await certbot("renew", "--force-renewal", "--no-random-sleep-on-renew");
  expect(renewal.code, renewal.stdout + renewal.stderr).toBe(0);
  expect(issued().serialNumber).not.toBe(certificate.serialNumber);

  const beyond = await order("*.other.test", "*.shop.wild.test");
  expect(beyond.code).toBe(1);
  expect(beyond.stdout + beyond.stderr).toContain("no domain that holds other.test");
  expect(beyond.stdout + beyond.stderr).toContain("matches the name _acme-challenge.shop with the type TXT");
  const address = { type: "A", name: "_acme-challenge", content: "192.0.2.1" };
  expect(
    await key.post(`/v1/dns/zones/${domain.id}/records`, address, { nonce: "0123456789abcdef" }),
  ).toMatchObject(refused(403, "OUTSIDE_BINDING"));
  expect([await records(domain), await records(other)]).toEqual([[], []]);
});

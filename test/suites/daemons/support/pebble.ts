import { Resolver } from "node:dns";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { makeCertificate } from "../../../helpers/certificates.js";
import { reservePort } from "../../../helpers/ports.js";
import { send } from "../../../helpers/wire.js";
import { LOOPBACK, useDaemon } from "./login-daemon.js";

/**
 * Pebble, a certificate authority that really validates, with a resolver that points every name at
 * loopback. It asks for challenges on `httpPort`, which `flags` gives to Panelgate's responder.
 * `nameServer` returns the address of another to ask.
 */
export function usePebble(moreConfig = {}, nameServer = undefined) {
  const resolver = useDaemon(async (daemon) => {
    daemon.address = `${LOOPBACK}:${await reservePort()}`;
    const off = ["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6="];
    return [
      "pebble-challtestsrv",
      ...off,
      `-dns01=${daemon.address}`,
      `-management=${LOOPBACK}:${daemon.port}`,
    ];
  });

  const pebble = useDaemon(async (daemon) => {
    const write = (name, text) => {
      writeFileSync(join(daemon.folder, name), text);
      return join(daemon.folder, name);
    };
    const { certificate, private_key } = await makeCertificate({ names: [LOOPBACK] });
    const managementPort = await reservePort();
    daemon.httpPort = await reservePort();
    daemon.management = { url: `https://${LOOPBACK}:${managementPort}`, ca: certificate };
    const config = {
      listenAddress: `${LOOPBACK}:${daemon.port}`,
      managementListenAddress: `${LOOPBACK}:${managementPort}`,
      certificate: write("tls.crt", certificate),
      privateKey: write("tls.key", private_key),
      httpPort: daemon.httpPort,
      certificateValidityPeriod: 90 * 24 * 3600,
      ...moreConfig,
    };
    daemon.flags = {
      acmeDirectory: `https://${config.listenAddress}/dir`,
      acmeCaFile: config.certificate,
      acmePort: String(daemon.httpPort),
    };
    const file = write("pebble.json", JSON.stringify({ pebble: config }));
    const steady = ["PEBBLE_VA_NOSLEEP=1", "PEBBLE_AUTHZREUSE=0"];
    return [
      "env",
      ...steady,
      "pebble",
      "-strict",
      "-config",
      file,
      "-dnsserver",
      nameServer?.() ?? resolver.address,
    ];
  });

  const tellResolver = (path, host) =>
    fetch(`http://${LOOPBACK}:${resolver.port}/${path}`, { method: "POST", body: JSON.stringify({ host }) });

  return Object.assign(pebble, {
    /** The root of what it issues, in PEM. */
    root: async () => (await send(pebble.management, { method: "GET", path: "/roots/0" })).bytes.toString(),
    /** Resolves as Pebble does, in the place of the server's own `lookup`. */
    lookup(name, _, answer) {
      const client = new Resolver();
      client.setServers([resolver.address]);
      client.resolve4(name, (error, found) =>
        answer(
          error,
          found?.map((address) => ({ address, family: 4 })),
        ),
      );
    },
    breakName: (host) => tellResolver("set-servfail", host),
    mendName: (host) => tellResolver("clear-servfail", host),
  });
}

import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import { expect, test } from "vitest";
import { readSettings } from "../../../src/app/settings.js";
import { DAY } from "../../../src/support/time.js";
import { makeCertificate } from "../../helpers/certificates.js";
import { signedIn } from "../../helpers/console.js";
import { useServer } from "../../helpers/server.js";

const PATIENCE = { timeout: 30_000, interval: 100 };
const server = useServer();

async function shown(servername) {
  const socket = connect({ host: "127.0.0.1", port: server.port, servername, rejectUnauthorized: false });
  await once(socket, "secureConnect");
  const { fingerprint256 } = socket.getPeerX509Certificate();
  socket.destroy();
  return fingerprint256;
}

test("a renewed --tls-cert is taken up without a restart, and an unusable one is logged and passed over", async () => {
  const names = ["localhost", "127.0.0.1"];
  const [old, renewed] = [await makeCertificate({ names }), await makeCertificate({ names })];
  const expired = await makeCertificate({ names, from: Date.now() - 2 * DAY, to: Date.now() - DAY });
  const [tlsCert, tlsKey] = ["own.crt", "own.key"].map((name) => join(server.dataDir, name));
  const save = ({ certificate, private_key }) => {
    writeFileSync(tlsCert, certificate);
    writeFileSync(tlsKey, private_key);
  };
  const printOf = ({ certificate }) => new X509Certificate(certificate).fingerprint256;
  save(old);
  await server.restart({ tlsCert, tlsKey });
  const person = await signedIn(server);

  for (const [spoil, words] of [
    [() => save({ ...old, certificate: renewed.certificate }), "does not belong"],
    [() => save({ ...renewed, certificate: renewed.certificate + old.certificate.slice(0, 200) }), "chain"],
    [() => save(expired), "valid only from"],
    [() => rmSync(tlsKey), "ENOENT"],
  ]) {
    spoil();
    await expect.poll(() => server.log.at(-1), PATIENCE).toMatch(new RegExp(`${words}.*the old one stays`));
    expect(await shown()).toBe(printOf(old));
  }

  save(renewed);
  await expect.poll(shown, PATIENCE).toBe(printOf(renewed));
  expect(await shown("localhost")).toBe(printOf(renewed));
  server.ca = renewed.certificate;
  const { fingerprint } = await person.must("StartPairing", { scopes: ["domains:read"] });
  expect(fingerprint).toBe(printOf(renewed).replaceAll(":", "").toLowerCase());
});

test("--acme-api-name is refused where it could not work", () => {
  const given = { acmeApiName: "Panel.example.com.", acmeDirectory: "https://ca.example/dir" };
  expect(readSettings(given, {}).acmeApiName).toBe("panel.example.com");
  for (const [more, words] of [
    [{ acmeApiName: "192.0.2.1" }, "a host name"],
    [{ acmeApiName: "a.example; }" }, "a host name"],
    [{ acmeDirectory: "" }, "needs --acme-directory"],
    [{ plaintext: true }, "--plaintext exclude"],
    [{ tlsCert: "a", tlsKey: "b" }, "--tls-cert exclude"],
    [{ host: "panel.example.com" }, "--host must be an address"],
  ])
    expect(() => readSettings({ ...given, ...more }, {})).toThrow(words);
});

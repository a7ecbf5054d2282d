import { createPrivateKey, X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { isIP } from "node:net";
import { hostname } from "node:os";
import { join } from "node:path";
import { createSecureContext } from "node:tls";
import { cleanHostName } from "../../contract/names.js";
import { messageOf, OperatorError } from "../../support/errors.js";
import { readTextFile, writePrivateFile } from "../../support/private-file.js";

export interface Certificate {
  readonly cert: string;
  readonly key: string;
  readonly leaf: X509Certificate;
  /** The file that clients must trust, when no CA vouches for the certificate. */
  readonly caFile: string | undefined;
}

const LOCAL_HOSTS = ["127.0.0.1", "::1", "0.0.0.0", "::", "localhost"];

async function reading<Result>(
  path: string,
  what: string,
  read: () => Result | Promise<Result>,
): Promise<Result> {
  try {
    return await read();
  } catch (error) {
    throw new OperatorError(`${path} is not a readable ${what} in PEM (${messageOf(error)}).`);
  }
}

async function load(certFile: string, keyFile: string, known?: Certificate): Promise<Certificate> {
  const KEY = "private key, without a passphrase,";
  const cert = await reading(certFile, "certificate", () => readTextFile(certFile));
  const key = await reading(keyFile, KEY, () => readTextFile(keyFile));
  if (cert === known?.cert && key === known.key) return known;
  const leaf = await reading(certFile, "certificate", () => new X509Certificate(cert));
  if (!leaf.checkPrivateKey(await reading(keyFile, KEY, () => createPrivateKey(key))))
    throw new OperatorError(`The key ${keyFile} does not belong to ${certFile}.`);
  // This reads the rest of the chain, which may be cut short.
  await reading(certFile, "certificate chain", () => createSecureContext({ cert, key }));
  return { cert, key, leaf, caFile: leaf.verify(leaf.publicKey) ? certFile : undefined };
}

export type TlsSettings = Readonly<Record<"tlsCert" | "tlsKey", string | undefined>>;

/** The operator's own certificate, if one is configured: `known` itself, if the files still hold that. */
export async function loadConfiguredCertificate(
  { tlsCert, tlsKey }: TlsSettings,
  known?: Certificate,
): Promise<Certificate | undefined> {
  return tlsCert && tlsKey ? load(tlsCert, tlsKey, known) : undefined;
}

/** The data folder's certificate, made on first use. */
export async function loadSelfSignedCertificate({
  dataDir,
  host,
}: Record<"dataDir" | "host", string>): Promise<Certificate> {
  const [certFile, keyFile] = [join(dataDir, "tls.crt"), join(dataDir, "tls.key")];
  if (!existsSync(certFile)) {
    const { createSelfSigned } = await import("./self-signed.js");
    const names = [
      "localhost",
      "127.0.0.1",
      "::1",
      cleanHostName(hostname()),
      LOCAL_HOSTS.includes(host) ? "" : host,
    ];
    const { cert, key } = await createSelfSigned(
      [...new Set(names)].filter((name): name is string => Boolean(name)),
    );
    await writePrivateFile(keyFile, key);
    await writePrivateFile(certFile, cert, 0o644);
  }
  return load(certFile, keyFile);
}

/** The address that clients on this machine should use: one that the certificate is valid for. */
export function urlOf(host: string, port: number, certificate: Certificate | undefined): string {
  const local = LOCAL_HOSTS.includes(host) ? "localhost" : host;
  const leaf = certificate?.leaf;
  const covered = !leaf || (isIP(local) ? leaf.checkIP(local) : leaf.checkHost(local));
  const name = covered ? local : (/DNS:([a-z0-9.-]+)/i.exec(leaf.subjectAltName ?? "")?.[1] ?? local);
  return `${certificate ? "https" : "http"}://${isIP(name) === 6 ? `[${name}]` : name}:${port}`;
}

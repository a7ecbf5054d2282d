import "reflect-metadata";
import { KeyObject, webcrypto } from "node:crypto";
import * as x509 from "@peculiar/x509";
import { DAY } from "../../src/support/time.js";

const EC = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

export const rsa = (modulusLength, hash = "SHA-256") => ({
  name: "RSASSA-PKCS1-v1_5",
  modulusLength,
  publicExponent: new Uint8Array([1, 0, 1]),
  hash,
});

/** A certificate and its key in PEM, signed by `issuer` (another result of this) or by itself. */
export async function makeCertificate({
  names = [],
  title = names[0],
  issuer,
  isCa = false,
  algorithm = EC,
  usage,
  from = Date.now() - DAY,
  to = Date.now() + 30 * DAY,
  keys: given,
}) {
  const keys = given ?? (await webcrypto.subtle.generateKey(algorithm, true, ["sign", "verify"]));
  const alternatives = names.map((value) => ({ type: /^[\d.]+$/.test(value) ? "ip" : "dns", value }));
  const signer = issuer ?? { title, keys, algorithm };
  const made = await x509.X509CertificateGenerator.create({
    subject: `CN=${title}`,
    issuer: `CN=${signer.title}`,
    notBefore: new Date(from),
    notAfter: new Date(to),
    publicKey: keys.publicKey,
    signingKey: signer.keys.privateKey,
    signingAlgorithm: signer.algorithm,
    extensions: [
      new x509.BasicConstraintsExtension(isCa, undefined, true),
      names.length > 0 && new x509.SubjectAlternativeNameExtension(alternatives),
      usage && new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage[usage]]),
    ].filter(Boolean),
  });
  const private_key = KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" });
  return { title, keys, algorithm, private_key, certificate: `${made.toString("pem")}\n` };
}

export const pemOf = ({ certificate, private_key }) => ({ certificate, private_key });

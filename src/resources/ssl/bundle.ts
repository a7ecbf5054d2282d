import { type KeyObject, sign, verify, type X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { invalidField, quote } from "../../contract/api-error.js";
import { messageOf } from "../../support/errors.js";
import { attribute, pathFrom, titleOf } from "./chain.js";
import { readCertificates, readPrivateKey } from "./pem.js";

export interface PemTexts {
  readonly certificate: string;
  readonly private_key: string;
  readonly chain?: string;
}

/** A certificate, chain and key that fit each other, in the clean form that a web server reads. */
export interface Bundle {
  readonly full_chain: string;
  readonly private_key: string;
  readonly issuer: string;
  readonly names: string[];
  readonly fingerprint: string;
  readonly valid_from: Date;
  readonly expires_at: Date;
}

const CURVES = ["prime256v1", "secp384r1", "secp521r1"];
const SERVER_AUTHENTICATION = "1.3.6.1.5.5.7.3.1";

function namesOf({ subjectAltName, subject }: X509Certificate): string[] {
  const names = [...(subjectAltName ?? "").matchAll(/(?:^|, )DNS:([\w*.-]+)(?=, |$)/g)].map(
    ([, name]) => name,
  );
  return (names.length > 0 ? names : [attribute(subject, "CN")]).flatMap((name) => name?.toLowerCase() ?? []);
}

function assertUsable(key: KeyObject): void {
  const { modulusLength = 0, namedCurve = "" } = key.asymmetricKeyDetails ?? {};
  if (
    key.asymmetricKeyType === "rsa"
      ? modulusLength >= 2048 && modulusLength <= 8192
      : CURVES.includes(namedCurve)
  )
    return;
  throw invalidField("private_key", "must be RSA of 2048 to 8192 bits, or ECDSA on P-256, P-384 or P-521");
}

/** A key file carries its public half, which can match while the private half is damaged. So it signs. */
function holdsKey(certificate: X509Certificate, key: KeyObject): boolean {
  if (!certificate.checkPrivateKey(key)) return false;
  return verify("sha256", certificate.raw, certificate.publicKey, sign("sha256", certificate.raw, key));
}

/** Refuses, by the field at fault, what could not serve the domain. Dates are checked if `now` is given. */
export async function readBundle(texts: PemTexts, domainName: string, now?: Date): Promise<Bundle> {
  const given = readCertificates(texts.certificate, "certificate");
  const key = readPrivateKey(texts.private_key, "private_key");
  const chain = texts.chain?.trim() ? readCertificates(texts.chain, "chain") : [];
  const chainField = chain.length > 0 ? "chain" : "certificate";
  assertUsable(key);

  const leaf = given.find((certificate) => holdsKey(certificate, key));
  if (!leaf) throw invalidField("private_key", "is not the key of this certificate");
  const names = namesOf(leaf);
  if (!leaf.checkHost(domainName, { partialWildcards: false })) {
    throw invalidField("certificate", `does not cover ${domainName}; it is for ${quote(names.join(", "))}`);
  }
  if (leaf.keyUsage && !leaf.keyUsage.includes(SERVER_AUTHENTICATION)) {
    throw invalidField("certificate", "is not for servers: its extended key usage lacks serverAuth");
  }
  const path = await pathFrom(leaf, [...given, ...chain], chainField, now);

  const full_chain = path.join("");
  const private_key = key.export({ type: "pkcs8", format: "pem" }).toString();
  try {
    // What OpenSSL will not load would stop the web server from reloading.
    createSecureContext({ cert: full_chain, key: private_key, ciphers: "DEFAULT:@SECLEVEL=2" });
  } catch (error) {
    throw invalidField("certificate", `cannot be used for TLS: ${messageOf(error)}`);
  }
  const validity = { valid_from: new Date(leaf.validFrom), expires_at: new Date(leaf.validTo) };
  return {
    full_chain,
    private_key,
    names,
    issuer: titleOf(leaf.issuer),
    fingerprint: leaf.fingerprint256,
    ...validity,
  };
}

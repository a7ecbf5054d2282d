import { X509Certificate } from "node:crypto";
import { rootCertificates } from "node:tls";
import { invalidField, quote } from "../../contract/api-error.js";

/** Why a certificate cannot be served, in words that follow its name. */
type Faults = ReadonlyMap<X509Certificate, string | undefined>;

export const attribute = (name: string | undefined, key: string): string | undefined =>
  new RegExp(`^${key}=(.*)$`, "m").exec(name ?? "")?.[1]?.replace(/\\([,+"\\<>;])/g, "$1");

export const titleOf = (name: string | undefined): string =>
  attribute(name, "CN") ?? attribute(name, "O") ?? "";

const signed = (issuer: X509Certificate, subject: X509Certificate): boolean =>
  subject.checkIssued(issuer) && subject.verify(issuer.publicKey);

const isRoot = (certificate: X509Certificate): boolean => signed(certificate, certificate);

const hasKnownRoot = (subject: X509Certificate): boolean =>
  rootCertificates.some((pem) => signed(new X509Certificate(pem), subject));

async function faultOf(certificate: X509Certificate, now: Date | undefined): Promise<string | undefined> {
  const { hasWeakKey, hasWeakSignature } = await import("./strength.js");
  const [from, to] = [new Date(certificate.validFrom), new Date(certificate.validTo)];
  if (now && now < from) return `which is not valid until ${from.toISOString()}`;
  if (now && now >= to) return `which expired at ${to.toISOString()}`;
  if (hasWeakKey(certificate)) return "whose key is too short for TLS";
  // Nobody relies on the signature that a root gives itself.
  if (!isRoot(certificate) && hasWeakSignature(certificate))
    return "which must be signed with SHA-256 or stronger";
  return undefined;
}

/** Each certificate's issuers, from the leaf up. A cross-signed root comes before the root: it serves more clients. */
function issuersFrom(
  leaf: X509Certificate,
  others: readonly X509Certificate[],
): Map<X509Certificate, X509Certificate[]> {
  const authorities = others.filter(({ ca }) => ca).sort((a, b) => Number(isRoot(a)) - Number(isRoot(b)));
  const issuers = new Map<X509Certificate, X509Certificate[]>([[leaf, []]]);
  for (const [subject, found] of issuers) {
    found.push(...authorities.filter((other) => other !== subject && signed(other, subject)));
    for (const issuer of found) if (!issuers.has(issuer)) issuers.set(issuer, []);
  }
  return issuers;
}

/** Undefined when every way up needs a certificate that has a fault. */
function soundPath(
  leaf: X509Certificate,
  issuers: ReadonlyMap<X509Certificate, readonly X509Certificate[]>,
  faults: Faults,
): X509Certificate[] | undefined {
  const tried = new Set<X509Certificate>();
  function climb(subject: X509Certificate, below: readonly X509Certificate[]): X509Certificate[] | undefined {
    if (tried.has(subject) || faults.get(subject)) return undefined;
    tried.add(subject);
    const path = [...below, subject];
    // Two roots may have signed each other, and a key that is already in the path leads no further.
    const onward = (issuers.get(subject) ?? []).filter(
      (issuer) => !path.some(({ publicKey }) => publicKey.equals(issuer.publicKey)),
    );
    if (isRoot(subject) || onward.length === 0) return path;
    for (const issuer of onward) {
      const found = climb(issuer, path);
      if (found) return found;
    }
    // Above the issuing authority this may be a cross-signed root, which clients trust without the old one.
    return (below.length > 1 && onward.every(isRoot)) || hasKnownRoot(subject) ? path : undefined;
  }
  return climb(leaf, []);
}

/** The certificate, then each one's issuer. What that path does not need is dropped, and a stranger refused. */
export async function pathFrom(
  leaf: X509Certificate,
  given: readonly X509Certificate[],
  field: string,
  now: Date | undefined,
): Promise<X509Certificate[]> {
  const distinct = new Map([...given, leaf].map((each) => [each.fingerprint256, each]));
  const issuers = issuersFrom(leaf, [...distinct.values()]);
  const stranger = [...distinct.values()].find((each) => !issuers.has(each));
  if (stranger) {
    const wanted = quote(titleOf([...issuers.keys()].at(-1)?.issuer));
    const title = quote(titleOf(stranger.subject));
    throw invalidField(
      field,
      `has ${title}, which is not an issuer in this chain; the next would be ${wanted}`,
    );
  }
  const faults = new Map<X509Certificate, string | undefined>();
  for (const each of issuers.keys()) faults.set(each, await faultOf(each, now));
  const path = soundPath(leaf, issuers, faults);
  if (path) return path;
  const [faulty = leaf, fault] = [...faults].find(([, each]) => each) ?? [];
  throw invalidField(
    faulty === leaf ? "certificate" : field,
    `has ${quote(titleOf(faulty.subject))}, ${fault}`,
  );
}

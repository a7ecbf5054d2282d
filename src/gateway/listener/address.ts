import type { PortCertificates } from "./port-certificates.js";

/** How others reach this server. */
export interface Address {
  /** The operator's public URL, or else the one that works on this machine. */
  readonly publicUrl: string;
  /** The SHA-256 of the standard certificate, in hex; empty when a proxy ends TLS. */
  fingerprint(): string;
  /** Whether an authority vouches for this URL's host. It renews too often for a client to pin what it issues. */
  isVouchedFor(url: string): boolean;
  /**
   * The base of a link for the caller who sent this Host header. Anyone can choose that header, so the
   * result must go back to that caller alone.
   */
  baseUrlFor(host: string | undefined): string;
}

const HOST = /^([a-z0-9.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?$/i;

export function describeAddress(
  localUrl: string,
  certificates: PortCertificates | undefined,
  settings: { readonly publicUrl: string | undefined },
): Address {
  const configured = settings.publicUrl?.replace(/\/+$/, "");
  return {
    publicUrl: configured ?? localUrl,
    fingerprint: () => certificates?.standard.leaf.fingerprint256.replaceAll(":", "").toLowerCase() ?? "",
    isVouchedFor: (url) => URL.canParse(url) && certificates?.named(new URL(url).hostname) !== undefined,
    baseUrlFor(host = "") {
      // Also under --plaintext: a caller who names another host has come through the proxy that ends TLS.
      const isElsewhere = HOST.test(host) && !/^(localhost|127\.0\.0\.1|\[::1\])(:|$)/.test(host);
      if (configured || isElsewhere) return configured ?? `https://${host}`;
      return HOST.test(host) ? `${new URL(localUrl).protocol}//${host}` : localUrl;
    },
  };
}

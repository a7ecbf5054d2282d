import type { Certificate } from "./tls.js";

/** How others reach this server. */
export interface Address {
  /** The operator's public URL, or else the one that works on this machine. */
  readonly publicUrl: string;
  /** The SHA-256 of the certificate, in hex; empty when a proxy ends TLS. */
  readonly fingerprint: string;
  /**
   * The base of a link for the caller who sent this Host header. Anyone can choose that header, so the
   * result must go back to that caller alone.
   */
  baseUrlFor(host: string | undefined): string;
}

const HOST = /^([a-z0-9.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?$/i;

export function describeAddress(
  localUrl: string,
  certificate: Certificate | undefined,
  settings: { readonly publicUrl: string | undefined },
): Address {
  const configured = settings.publicUrl?.replace(/\/+$/, "");
  return {
    publicUrl: configured ?? localUrl,
    fingerprint: certificate?.leaf.fingerprint256.replaceAll(":", "").toLowerCase() ?? "",
    baseUrlFor(host = "") {
      // Also under --plaintext: a caller who names another host has come through the proxy that ends TLS.
      const isElsewhere = HOST.test(host) && !/^(localhost|127\.0\.0\.1|\[::1\])(:|$)/.test(host);
      if (configured || isElsewhere) return configured ?? `https://${host}`;
      return HOST.test(host) ? `${new URL(localUrl).protocol}//${host}` : localUrl;
    },
  };
}

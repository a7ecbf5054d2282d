import { once } from "node:events";
import { isIP } from "node:net";
import { type ConnectionOptions, connect, type TLSSocket } from "node:tls";
import { CommandError, EXIT } from "./exit.js";

async function open(
  url: URL,
  host: string,
  servername: string | undefined,
  options: ConnectionOptions,
): Promise<TLSSocket> {
  const socket = connect({
    ...options,
    host,
    port: Number(url.port || 443),
    servername,
    rejectUnauthorized: false,
  });
  const giveUp = (): unknown => socket.destroy(new Error("it did not answer in time"));
  await once(socket.once("timeout", giveUp), "secureConnect");
  return socket.off("timeout", giveUp);
}

const plain = (hex = ""): string => hex.replaceAll(":", "").trim().toLowerCase();

/** A connection to the holder of this very certificate, whatever its issuer and names. Nothing is sent before that is known. */
export async function connectPinned(
  url: URL,
  fingerprint: string,
  options: ConnectionOptions,
): Promise<TLSSocket> {
  const host = url.hostname.replace(/^\[|\]$/g, "");
  const holdsPin = (socket: TLSSocket): boolean => {
    if (plain(socket.getPeerX509Certificate()?.fingerprint256) === plain(fingerprint)) return true;
    socket.destroy();
    return false;
  };
  const socket = await open(url, host, isIP(host) ? undefined : host, options);
  if (holdsPin(socket)) return socket;
  // A server whose name has got a certificate by ACME still shows its own to those who ask for no name.
  const nameless = isIP(host) ? undefined : await open(url, host, undefined, options).catch(() => undefined);
  if (nameless && holdsPin(nameless)) return nameless;
  throw new CommandError(
    `${url.origin} does not have the certificate that was pinned, so nothing was sent. If it was replaced, run panelgate login with a new link.`,
    EXIT.unavailable,
  );
}

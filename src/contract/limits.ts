import { MINUTE, SECOND } from "../support/time.js";

export const MIB = 1024 * 1024;

export const MAX_HEADER_BYTES = 16 * 1024;
export const DEFAULT_BODY_LIMIT = MIB;
/** For an upload that is not multipart, and so is held in memory: room for 4 MiB as base64. */
export const CHUNK_BODY_LIMIT = 8 * MIB;

export interface Timeouts {
  /** For a connection's first bytes, its TLS handshake, and an HTTP/1.1 request's headers. */
  readonly headers: number;
  /** The longest silence in a request's body, and the longest stall of a streamed reply. */
  readonly silence: number;
  /** How long an unread body is drained after its refusal, so that the sender gets to read why. */
  readonly linger: number;
  /** Longer than the 60 s that proxies commonly keep a connection for. */
  readonly idle: number;
  /** How long a stop waits for the requests in flight. */
  readonly drain: number;
}

export const TIMEOUTS: Timeouts = {
  headers: 10 * SECOND,
  silence: 30 * SECOND,
  linger: 5 * SECOND,
  idle: MINUTE + 5 * SECOND,
  drain: 30 * SECOND,
};

import type { Protocol } from "../../../gen/records.js";

/** A finished request, waiting to be written. */
export interface LogEntry {
  /** Undefined for a request that was refused before its key was looked up. */
  keyId: string | undefined;
  /** In that case, the key that it sent. */
  readonly unresolvedKey: string | undefined;
  /** Whether its signature was right. Only then does it count as a use of the key. */
  readonly verified: boolean;
  readonly requestId: string;
  readonly receivedAt: number;
  /** When it was charged to the key's rate limits, if it was. */
  readonly chargedAt: number | undefined;
  readonly elapsedMs: number;
  readonly status: number;
  readonly reason: string;
  readonly protocol: Protocol;
  readonly method: string;
  readonly target: string;
  readonly route: string;
  readonly ip: string;
}

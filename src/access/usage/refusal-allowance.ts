import { type Clock, SECOND } from "../../support/time.js";
import type { LogEntry } from "./log-entry.js";

const AT_ONCE = 1000;
const THEN_ONE_IN = 6 * SECOND;
const KEY_REFUSALS = new Set(["KEY_REVOKED", "ACCOUNT_SUSPENDED", "IP_NOT_ALLOWED"]);

/** Refused before the rate limits were charged, so that nothing else bounds how often it can happen. */
const isFree = ({ verified, status, reason }: LogEntry): boolean =>
  !verified || status === 401 || status === 429 || KEY_REFUSALS.has(reason);

export interface RefusalAllowance {
  /** Whether the entry gets a row in the log. */
  admits(entry: LogEntry): boolean;
  sweep(): void;
}

/** A key's public half is enough to send wrong signatures, and must not be enough to fill the disk. */
export function createRefusalAllowance(clock: Clock): RefusalAllowance {
  const wholeAgainAt = new Map<string | undefined, number>();
  return {
    admits(entry) {
      if (!isFree(entry)) return true;
      const now = clock();
      const later = Math.max(wholeAgainAt.get(entry.keyId) ?? 0, now) + THEN_ONE_IN;
      if (later - now > AT_ONCE * THEN_ONE_IN) return false;
      wholeAgainAt.set(entry.keyId, later);
      return true;
    },
    sweep() {
      for (const [keyId, time] of wholeAgainAt) if (time < clock()) wholeAgainAt.delete(keyId);
    },
  };
}

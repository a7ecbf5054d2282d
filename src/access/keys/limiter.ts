import type { WindowUse } from "../../../gen/records.js";
import type { UsedNonce } from "./nonces.js";
import type { WindowLimits } from "./tiers.js";

export interface Usage {
  readonly minute: WindowUse;
  readonly hour: WindowUse;
}

export interface Verdict extends Usage {
  /** When the request was charged; undefined if it was refused. */
  readonly chargedAt: number | undefined;
  /** For a refused request, the ms until one will pass. */
  readonly wait: number;
}

/** Exact sliding windows: no span admits more than its limit, and nothing within the limits is refused. */
export interface Limiter {
  /** Charges one request to both windows, or to neither. */
  charge(keyId: string, limits: WindowLimits): Promise<Verdict>;
  usage(keyId: string, limits: WindowLimits): Promise<Usage>;
}

/** All that one call asks of the other nodes. */
export interface Question {
  readonly keyId: string;
  readonly nonce?: UsedNonce | undefined;
  readonly windows: WindowLimits | undefined;
  /** False for a call that is refused already. */
  readonly charging: boolean;
}

export interface SharedLimiter extends Limiter {
  /** Claims the nonce, then looks at the windows, atomically. A reused nonce is refused and not charged. */
  consult(question: Question): Promise<Verdict | undefined>;
}

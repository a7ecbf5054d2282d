import type { WindowUse } from "../../../gen/records.js";
import type { KeyBound } from "../../core/tenancy/bounds.js";
import type { UsedNonce } from "./nonces.js";
import type { WindowLimits } from "./tiers.js";

/** A minute's window that all the keys of an account share, and for a reseller its customers' keys too. */
export interface Allowance {
  readonly id: string;
  readonly limit: number;
}

/** Keeps an allowance's id apart from those of keys and sign-ins. */
export const ALLOWANCE_PREFIX = "plan:";
export const NO_ALLOWANCES: readonly Allowance[] = [];

export const allowancesOf = (
  bounds: readonly Pick<KeyBound, "holder_id" | "api_requests_per_minute">[],
): Allowance[] =>
  bounds
    .filter(({ api_requests_per_minute }) => api_requests_per_minute >= 0)
    .map((bound) => ({ id: ALLOWANCE_PREFIX + bound.holder_id, limit: bound.api_requests_per_minute }));

export interface Usage {
  /** The key's own two. Undefined for an unlimited tier. */
  readonly minute: WindowUse | undefined;
  readonly hour: WindowUse | undefined;
  /** One for each allowance, in their order. */
  readonly accounts: readonly WindowUse[];
}

/** Of the allowances, the one with the least room. */
export const tightestOf = ({ accounts }: Usage): WindowUse | undefined =>
  accounts.reduce((least, use) => (least && least.remaining <= use.remaining ? least : use), accounts[0]);

export interface Verdict extends Usage {
  /** When the request was charged; undefined if it was refused. */
  readonly chargedAt: number | undefined;
  /** For a refused request, the ms until one will pass. */
  readonly wait: number;
}

/** Exact sliding windows: no span admits more than its limit, and nothing within the limits is refused. */
export interface Limiter {
  /** Charges one request to all the windows, or to none. */
  charge(
    keyId: string,
    limits: WindowLimits | undefined,
    allowances?: readonly Allowance[],
  ): Promise<Verdict>;
  usage(keyId: string, limits: WindowLimits | undefined, allowances?: readonly Allowance[]): Promise<Usage>;
}

/** All that one call asks of the other nodes. */
export interface Question {
  readonly keyId: string;
  readonly nonce?: UsedNonce | undefined;
  readonly windows: WindowLimits | undefined;
  readonly allowances?: readonly Allowance[] | undefined;
  /** False for a call that is refused already. */
  readonly charging: boolean;
}

export interface SharedLimiter extends Limiter {
  /** Claims the nonce, then looks at the windows, atomically. A reused nonce is refused and not charged. */
  consult(question: Question): Promise<Verdict>;
}

import type { Tier } from "../../../gen/records.js";

export interface WindowLimits {
  readonly minute: number;
  readonly hour: number;
}

export interface TierLimits {
  /** Undefined is unlimited. */
  readonly windows: WindowLimits | undefined;
  /** The most requests in flight at once on a node. */
  readonly burst: number;
}

export const TIERS: Readonly<Record<Tier, TierLimits>> = {
  starter: { windows: { minute: 60, hour: 1000 }, burst: 10 },
  professional: { windows: { minute: 300, hour: 10_000 }, burst: 50 },
  business: { windows: { minute: 1000, hour: 50_000 }, burst: 100 },
  enterprise: { windows: undefined, burst: 500 },
};

export const isHigherTier = (tier: Tier, other: Tier): boolean => TIERS[tier].burst > TIERS[other].burst;

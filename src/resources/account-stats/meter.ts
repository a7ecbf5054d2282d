export interface Use {
  /** 100 is one core. */
  readonly cpuPercent: number;
  /** Less the files that the kernel has cached, and would give up. */
  readonly memoryBytes: number;
  /** A thread counts as one. */
  readonly processes: number;
}

/** What a live account's processes use now. Undefined when that cannot be measured. */
export type Meter = (accountId: string) => Promise<Use | undefined>;

/** The lowest limit of these plans on an account's processes. Nothing could run within none, so 0 is no limit. */
export function tightest<Name extends string>(
  plans: readonly Record<Name, number>[],
  name: Name,
): number | undefined {
  const limits = plans.map((plan) => plan[name]).filter((limit) => limit > 0);
  return limits.length > 0 ? Math.min(...limits) : undefined;
}

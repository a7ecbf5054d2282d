import { ApiError, invalidField, quote } from "../../contract/api-error.js";
import { UNLIMITED } from "../plans/limits.js";
import type { PlanRow } from "../plans/store.js";

/** Each limit's field in a plan, and its value where the plan gives none. Sizes are in MiB. */
const LIMITS = {
  memory_limit: { planField: "php_memory_limit_mb", usual: 256 },
  max_execution_time: { planField: "php_max_execution_time", usual: 30 },
  upload_max_filesize: { planField: "php_upload_max_filesize_mb", usual: 64 },
  post_max_size: { planField: "php_post_max_size_mb", usual: 64 },
} as const;

export type PhpLimit = keyof typeof LIMITS;
export type PhpLimits = Partial<Record<PhpLimit, number | null>>;

const MIB_PER_UNIT: Record<string, number> = { k: 1 / 1024, m: 1, g: 1024 };
const MAX_MIB = 1024 * 1024 - 1;

/** MiB, from a size that has passed its field's pattern. Undefined for 0, which means "unchanged". */
export function readSize(text: string | undefined, field: PhpLimit): number | undefined {
  if (text === undefined) return undefined;
  const unit = /[kmg]/.exec(text.toLowerCase())?.[0] ?? "m";
  const size = Number.parseInt(text, 10) * (MIB_PER_UNIT[unit] ?? 1);
  if (!Number.isInteger(size) || size > MAX_MIB) {
    throw invalidField(field, `must be whole MiB under 1024G (a bare number counts MiB), not ${quote(text)}`);
  }
  return size || undefined;
}

export const writeSize = (size: number): string => (size === UNLIMITED ? "-1" : `${size}M`);

/** A plan's 0 stands for the usual value: PHP would read it as no limit, or could not start. */
function mostOf(limit: PhpLimit, plan: PlanRow | undefined): number {
  const { planField, usual } = LIMITS[limit];
  return plan ? plan[planField] || usual : UNLIMITED;
}

const exceeds = (value: number, most: number): boolean =>
  most !== UNLIMITED && (value === UNLIMITED || value > most);

/** Worked out on each read, so that a change of plan takes effect at once and loses no choice. */
export function limitInForce(limit: PhpLimit, own: PhpLimits | undefined, plan: PlanRow | undefined): number {
  const most = mostOf(limit, plan);
  const wanted = own?.[limit] ?? (most === UNLIMITED ? LIMITS[limit].usual : most);
  return exceeds(wanted, most) ? most : wanted;
}

export function assertWithinPlan(wanted: PhpLimits, plan: PlanRow | undefined): void {
  for (const field of Object.keys(LIMITS) as PhpLimit[]) {
    const [value, most] = [wanted[field], mostOf(field, plan)];
    if (!plan || !value || !exceeds(value, most)) continue;
    const details = `${field} is above ${most}, the ${LIMITS[field].planField} of the plan ${quote(plan.name)}`;
    throw new ApiError("PLAN_LIMIT_REACHED", details, { field });
  }
}

import { HOUR } from "../../support/time.js";
import type { Advice } from "./acme-advice.js";

interface Life {
  readonly valid_from: Date;
  readonly expires_at: Date;
}

export interface Schedule {
  /** When the certificate should be replaced. */
  readonly due_at: Date;
  /** The next try: before that for a new name, and after it following a failure. */
  readonly renews_at: Date;
  /** When to ask the authority for its advice again. */
  readonly advice_at: Date;
}

type Scheduled = Life & { readonly [Time in keyof Schedule]: Date | null };

/** The moment by which this share of a certificate's life has passed. */
export function pointInLife(life: Life, share: number): number {
  const start = life.valid_from.getTime();
  return Math.floor(start + (life.expires_at.getTime() - start) * share);
}

export const dueTime = (certificate: Scheduled): number =>
  certificate.due_at?.getTime() ?? pointInLife(certificate, 2 / 3);

/** No advice puts a renewal off into the last tenth of a certificate's life. */
const advised = (life: Life, { renewAt }: Advice): number | undefined =>
  renewAt === undefined ? undefined : Math.min(renewAt, pointInLife(life, 0.9));

/** Never at once, or a wrong clock would order certificates without end. */
export function firstSchedule(life: Life, advice: Advice, now: number): Schedule {
  const due_at = new Date(Math.max(advised(life, advice) ?? pointInLife(life, 2 / 3), now + HOUR));
  return { due_at, renews_at: due_at, advice_at: new Date(now + Math.max(advice.askAgainIn, HOUR)) };
}

/** Advice neither puts off a new name nor cuts short the pause after a failure. */
export function revisedSchedule(certificate: Scheduled, advice: Advice, now: number): Schedule {
  const was = dueTime(certificate);
  const due = advised(certificate, advice) ?? was;
  const next = certificate.renews_at?.getTime() ?? was;
  const renews = next === was ? due : (next < was ? Math.min : Math.max)(next, due);
  return { due_at: new Date(due), renews_at: new Date(renews), advice_at: new Date(now + advice.askAgainIn) };
}

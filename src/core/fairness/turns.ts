import { ApiError } from "../../contract/api-error.js";
import type { Cancellation } from "../../support/cancellation.js";
import { SECOND } from "../../support/time.js";

/** Who wants a turn. */
export interface Claim {
  /** The ids from ROOT down to the account. Each account's share includes those of the accounts beneath it. */
  readonly lineage: readonly string[];
  readonly isAdministrator?: boolean;
  /** Takes a waiter out of the queue. Work that must finish is never refused. */
  readonly cancellation?: Cancellation | undefined;
}

export interface Capacity {
  /** In words that follow "waiting for". */
  readonly what: string;
  readonly atOnce: number;
  /** How many of those are kept for accounts that have none. */
  readonly spare?: number;
  /** The most at once for an account that is no administrator. */
  readonly perCustomer?: number;
  /** How many waiters an account may have. */
  readonly places?: number;
  /** For work that keeps the processors busy. While a customer has waiters, its turns last this many times longer. */
  readonly rest?: number;
}

export interface Turns {
  /** Resolves to what ends the turn, which must be called once. Rejects with a 429 if the queue is full. */
  take(claim: Claim): Promise<() => void>;
  run<Result>(claim: Claim, work: () => Promise<Result>): Promise<Result>;
  waiting(): number;
  isIdle(): boolean;
}

/** An account with all beneath it or, as a leaf, its own calls. It exists only while it holds or awaits a turn. */
interface Share {
  readonly name: string;
  readonly parent: Share | undefined;
  readonly depth: number;
  /** The one whose turn is next comes first. */
  readonly parts: Map<string, Share>;
  readonly queue: Set<{ readonly claim: Claim; start(): void }>;
  held: number;
  waiting: number;
}

export const NOBODY: Claim = { lineage: [], isAdministrator: true };

const PLACES = 64;
const LONGEST_REST = SECOND;
/** With this many full queues in a family, each of its accounts has one place; and then none. */
const [CROWDED, OVERRUN] = [4, 16];

/** A name for each share that the account is in, from its family's, just beneath ROOT, to that of its own calls. */
export const sharesOf = (lineage: readonly string[]): string[] => [
  ...lineage.slice(1),
  `${lineage.at(-1)} itself`,
];

function newShare(name: string, parent?: Share): Share {
  const depth = parent ? parent.depth + 1 : 0;
  return { name, parent, depth, parts: new Map(), queue: new Set(), held: 0, waiting: 0 };
}

/** Counts in a share and those above it, and sends each to the back if a turn began or ended. */
function count(share: Share, held: number, waiting: number): void {
  share.held += held;
  share.waiting += waiting;
  const { parent, name } = share;
  if (!parent) return;
  const isInUse = share.held + share.waiting > 0;
  if (held !== 0 || !isInUse) parent.parts.delete(name);
  if (isInUse) parent.parts.set(name, share);
  count(parent, held, waiting);
}

/** Shares something scarce: turns go round the families, within each round its accounts, and then by age. */
export function createTurns(capacity: Capacity): Turns {
  const { what, atOnce, spare = 0, perCustomer = atOnce, places = PLACES, rest = 0 } = capacity;
  const all = newShare("");

  function mayStart(own: Share, { isAdministrator }: Claim): boolean {
    if (own.held > 0 && all.held >= atOnce - spare) return false;
    if (own.held >= perCustomer && !isAdministrator) return false;
    // However many accounts a family makes, it leaves a turn for those beside it.
    for (let share = own.parent; share; share = share.parent)
      if (share.held >= Math.max(1, atOnce - share.depth)) return false;
    return true;
  }

  function isFull(own: Share): boolean {
    let family = own;
    while (family.depth > 1) family = family.parent as Share;
    return own.waiting >= places || family.waiting >= places * (own.waiting > 0 ? CROWDED : OVERRUN);
  }

  function startNext(share: Share): boolean {
    if (share.waiting === 0 || all.held >= atOnce) return false;
    for (const part of share.parts.values()) if (startNext(part)) return true;
    const [first] = share.queue;
    if (!first || !mayStart(share, first.claim)) return false;
    first.start();
    return true;
  }

  function endOfTurn(own: Share, { isAdministrator }: Claim): () => void {
    function end(): void {
      count(own, -1, 0);
      while (startNext(all));
    }
    if (rest === 0 || isAdministrator) return end;
    const started = performance.now();
    return () => {
      if (own.waiting === 0) end();
      else setTimeout(end, Math.min(rest * (performance.now() - started), LONGEST_REST));
    };
  }

  const take: Turns["take"] = (claim) =>
    new Promise((resolve, reject) => {
      const { lineage, cancellation } = claim;
      cancellation?.throwIfCancelled();
      const own = sharesOf(lineage).reduce(
        (above, name) => above.parts.get(name) ?? newShare(name, above),
        all,
      );
      if (mayStart(own, claim)) {
        count(own, 1, 0);
        return resolve(endOfTurn(own, claim));
      }
      if (isFull(own) && cancellation?.isOpen !== false) {
        const details = `Too many of your calls are waiting for ${what}; try again in 1 s`;
        throw new ApiError("RATE_LIMIT_EXCEEDED", details, { retryAfter: 1 });
      }
      function leave(held: number): void {
        stopListening?.();
        own.queue.delete(waiter);
        count(own, held, -1);
        if (held) resolve(endOfTurn(own, claim));
        else reject(cancellation?.reason);
      }
      const waiter = { claim, start: () => leave(1) };
      own.queue.add(waiter);
      count(own, 0, 1);
      const stopListening = cancellation?.onCancel(() => leave(0));
    });

  return {
    take,
    async run(claim, work) {
      const end = await take(claim);
      try {
        return await work();
      } finally {
        end();
      }
    },
    waiting: () => all.waiting,
    isIdle: () => all.held + all.waiting === 0,
  };
}

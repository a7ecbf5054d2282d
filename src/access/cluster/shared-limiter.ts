import type { WindowUse } from "../../../gen/records.js";
import { type Clock, SECOND } from "../../support/time.js";
import {
  type Limiter,
  NO_ALLOWANCES,
  type Question,
  type SharedLimiter,
  type Usage,
  type Verdict,
} from "../keys/limiter.js";
import { nonceReused } from "../keys/nonces.js";
import type { RedisLink } from "./redis-link.js";
import { CONSULT, REUSED } from "./scripts.js";

/** Redis serves nobody else while a script runs. */
const MAX_BATCH = 250;

/** Then the use and the reset of each window: the key's minute and hour if it has them, and each allowance. */
type Answer = [now: number, wait: number, ...windows: number[]];

interface Asked {
  readonly question: Question;
  resolve(verdict: Verdict | Promise<Verdict>): void;
  reject(error: unknown): void;
}

function verdictOf(answer: Answer, { windows, allowances = NO_ALLOWANCES, charging }: Question): Verdict {
  const [now, wait] = answer;
  let position = 2;
  function nextUse(limit: number): WindowUse {
    const [used, resetsAt] = [answer[position++] as number, answer[position++] as number];
    return { limit, used, remaining: Math.max(0, limit - used), reset: Math.ceil(resetsAt / SECOND) };
  }
  return {
    minute: windows && nextUse(windows.minute),
    hour: windows && nextUse(windows.hour),
    accounts: allowances.map(({ limit }) => nextUse(limit)),
    chargedAt: charging && wait === 0 ? now : undefined,
    wait,
  };
}

/** Asks Redis once for all the calls of one turn of the event loop. Without Redis, `local` answers. */
export function createSharedLimiter(
  redis: Pick<RedisLink, "ask">,
  local: Limiter,
  clock: Clock,
): SharedLimiter {
  let batch: Asked[] = [];
  // So that a call which reports its key's usage needs no second trip.
  const heardThisTurn = new Map<string, Usage>();

  async function answerLocally({ keyId, windows, allowances, charging }: Question): Promise<Verdict> {
    if (charging) return local.charge(keyId, windows, allowances);
    return { ...(await local.usage(keyId, windows, allowances)), chargedAt: undefined, wait: 0 };
  }

  function deliver({ question, resolve, reject }: Asked, answer: Answer | number): void {
    if (answer === REUSED) {
      reject(nonceReused());
      return;
    }
    const { keyId, windows, allowances } = question;
    const verdict = verdictOf(answer as Answer, question);
    if (verdict.chargedAt !== undefined) {
      // If Redis goes, this node's own count does not start from nothing.
      void local.charge(keyId, windows, allowances);
      if (heardThisTurn.size === 0) setImmediate(() => heardThisTurn.clear());
      heardThisTurn.set(keyId, verdict);
    }
    resolve(verdict);
  }

  async function send(): Promise<void> {
    const [asked, now] = [batch, clock()];
    if (asked.length === 0) return;
    batch = [];
    const questions = asked.map(({ question: { keyId, nonce, windows, allowances, charging } }) => [
      keyId,
      nonce?.nonce ?? "",
      nonce ? Math.max(SECOND, Math.ceil(nonce.expiresAt - now)) : 0,
      windows?.minute ?? 0,
      windows?.hour ?? 0,
      charging,
      allowances ?? NO_ALLOWANCES,
    ]);
    const answers = (await redis.ask(CONSULT, JSON.stringify(questions))) as (Answer | number)[] | undefined;
    for (const [index, one] of asked.entries()) {
      if (answers) deliver(one, answers[index] as Answer | number);
      else one.resolve(answerLocally(one.question));
    }
  }

  const consult: SharedLimiter["consult"] = (question) =>
    new Promise((resolve, reject) => {
      const size = batch.push({ question, resolve, reject });
      if (size === 1) setImmediate(send);
      else if (size === MAX_BATCH) void send();
    });

  return {
    consult,
    charge: (keyId, windows, allowances) => consult({ keyId, windows, allowances, charging: true }),
    async usage(keyId, windows, allowances = NO_ALLOWANCES) {
      const heard = heardThisTurn.get(keyId);
      const isFitting =
        heard?.minute?.limit === windows?.minute && heard?.accounts.length === allowances.length;
      if (heard && isFitting) return heard;
      return windows || allowances.length > 0
        ? consult({ keyId, windows, allowances, charging: false })
        : local.usage(keyId, undefined);
    },
  };
}

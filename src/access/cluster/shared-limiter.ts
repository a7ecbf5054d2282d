import type { WindowUse } from "../../../gen/records.js";
import { type Clock, SECOND } from "../../support/time.js";
import type { Limiter, Question, SharedLimiter, Usage, Verdict } from "../keys/limiter.js";
import { nonceReused } from "../keys/nonces.js";
import type { WindowLimits } from "../keys/tiers.js";
import type { RedisLink } from "./redis-link.js";
import { CONSULT, REUSED } from "./scripts.js";

/** Redis serves nobody else while a script runs. */
const MAX_BATCH = 250;

type Answer = [now: number, wait: number, ...minute: [number, number], ...hour: [number, number]];

interface Asked {
  readonly question: Question;
  resolve(verdict: Verdict | undefined | Promise<Verdict | undefined>): void;
  reject(error: unknown): void;
}

function useOf(limit: number, used: number, resetsAt: number): WindowUse {
  return { limit, used, remaining: Math.max(0, limit - used), reset: Math.ceil(resetsAt / SECOND) };
}

function verdictOf(answer: Answer, windows: WindowLimits, charging: boolean): Verdict {
  const [now, wait, minuteUsed, minuteReset, hourUsed, hourReset] = answer;
  return {
    minute: useOf(windows.minute, minuteUsed, minuteReset),
    hour: useOf(windows.hour, hourUsed, hourReset),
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

  async function answerLocally({ keyId, windows, charging }: Question): Promise<Verdict | undefined> {
    if (!windows) return undefined;
    if (charging) return local.charge(keyId, windows);
    return { ...(await local.usage(keyId, windows)), chargedAt: undefined, wait: 0 };
  }

  function deliver({ question, resolve, reject }: Asked, answer: Answer | number): void {
    const { keyId, windows, charging } = question;
    if (answer === REUSED) reject(nonceReused());
    else if (!windows) resolve(undefined);
    else {
      const verdict = verdictOf(answer as Answer, windows, charging);
      // If Redis goes, this node's own count does not start from nothing.
      if (verdict.chargedAt !== undefined) void local.charge(keyId, windows);
      if (heardThisTurn.size === 0) setImmediate(() => heardThisTurn.clear());
      heardThisTurn.set(keyId, verdict);
      resolve(verdict);
    }
  }

  async function send(): Promise<void> {
    const [asked, now] = [batch, clock()];
    if (asked.length === 0) return;
    batch = [];
    const questions = asked.map(({ question: { keyId, nonce, windows, charging } }) => [
      keyId,
      nonce?.nonce ?? "",
      nonce ? Math.max(SECOND, Math.ceil(nonce.expiresAt - now)) : 0,
      windows?.minute ?? 0,
      windows?.hour ?? 0,
      charging,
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
    charge: (keyId, windows) => consult({ keyId, windows, charging: true }) as Promise<Verdict>,
    async usage(keyId, windows) {
      const heard = heardThisTurn.get(keyId);
      const isFitting = heard?.minute.limit === windows.minute;
      const { minute, hour } = isFitting
        ? heard
        : ((await consult({ keyId, windows, charging: false })) as Usage);
      return { minute, hour };
    },
  };
}

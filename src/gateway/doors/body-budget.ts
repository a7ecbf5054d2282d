import { ApiError } from "../../contract/api-error.js";
import { MIB } from "../../contract/limits.js";

const EMPTY = Buffer.alloc(0);
const BUDGET = 256 * MIB;
/** What a request that waits for its body costs besides the body. */
const OVERHEAD = 32 * 1024;

/** A body that is in memory before its signature can be checked. */
export interface HeldBody {
  add(chunk: Buffer): void;
  bytes(): Buffer;
  /** Rejects if the body is given up to make room for others. */
  readonly evicted: Promise<never>;
  release(): void;
}

/** By age. The memory is the process's, so the budget is too. */
const evictions = new Set<() => void>();
let total = 0;

export const heldBodyBytes = (): number => total;

const crowdedOut = (): ApiError =>
  new ApiError("UNAVAILABLE", "Too many bodies are arriving at once, and this was the slowest; try again", {
    retryAfter: 1,
  });

/** When room runs out the oldest bodies go, so slow senders cannot keep a prompt one out. */
export function holdBody(most: number): HeldBody {
  let buffer: Buffer = EMPTY;
  let [size, charged] = [0, 0];
  let refuse: (error: Error) => void;

  function release(): void {
    evictions.delete(evict);
    total -= charged;
    [buffer, size, charged] = [EMPTY, 0, 0];
  }
  function evict(): void {
    release();
    refuse(crowdedOut());
  }
  function charge(): void {
    // A chunk keeps alive the whole of the buffer that it was read into.
    const cost = OVERHEAD + buffer.buffer.byteLength;
    total += cost - charged;
    charged = cost;
    for (const evictOldest of evictions) {
      if (total <= BUDGET) break;
      evictOldest();
    }
  }

  const evicted = new Promise<never>((_, reject) => (refuse = reject));
  evictions.add(evict);
  charge();
  return {
    add(chunk) {
      if (!evictions.has(evict)) throw crowdedOut();
      const needed = size + chunk.length;
      if (size === 0) buffer = chunk;
      else {
        // One growing buffer, since a list of one-byte chunks costs a hundred times their length.
        if (needed > buffer.length)
          buffer = Buffer.concat([buffer.subarray(0, size)], Math.max(needed, Math.min(2 * needed, most)));
        chunk.copy(buffer, size);
      }
      size = needed;
      charge();
    },
    bytes() {
      if (!evictions.has(evict)) throw crowdedOut();
      return buffer.subarray(0, size);
    },
    evicted,
    release,
  };
}

const INFLATING_AT_ONCE = 4;
const awaitingTurn = new Set<() => void>();
let inflating = 0;

/** A few bytes can inflate to a body's limit, so only a few bodies do at once. The rest wait as they are. */
export async function inTurn(compressed: Uint8Array, inflate: () => Promise<Buffer>): Promise<Buffer> {
  if (inflating < INFLATING_AT_ONCE) inflating++;
  else {
    const held = holdBody(compressed.length);
    await new Promise<void>((resolve, reject) => {
      awaitingTurn.add(resolve);
      held.evicted.catch((error) => awaitingTurn.delete(resolve) && reject(error));
      held.add(Buffer.from(compressed.buffer, compressed.byteOffset, compressed.length));
    }).finally(held.release);
  }
  try {
    return await inflate();
  } finally {
    const [next] = awaitingTurn;
    if (next && awaitingTurn.delete(next)) next();
    else inflating--;
  }
}

import { availableParallelism } from "node:os";
import { POOL_SIZE } from "../db/database.js";
import { type Capacity, type Claim, createTurns, type Turns } from "./turns.js";

/** libuv has four threads, and files and compression need one. */
const HASHERS = Math.min(availableParallelism(), 3);

/** Long work has lanes of its own, so that short work never waits behind it. */
const CAPACITIES = {
  // One connection is left for background work, keys, and the reads by id that travel together.
  connections: { what: "the database", atOnce: POOL_SIZE - 1, spare: 1, perCustomer: 6, places: 512 },
  passwords: { what: "a password to be hashed", atOnce: HASHERS, perCustomer: Math.max(1, HASHERS - 1) },
  lists: { what: "a list", atOnce: Infinity, perCustomer: 3, places: 512 },
  reports: { what: "long lists or analytics", atOnce: 4, spare: 1, perCustomer: 1, rest: 3 },
  files: { what: "files to be read, written or measured", atOnce: 8, spare: 2, perCustomer: 2, rest: 3 },
  archives: { what: "archives or copies", atOnce: 4, spare: 1, perCustomer: 1 },
  programs: { what: "a cron job to be run", atOnce: 16, spare: 4, perCustomer: 2 },
} satisfies Record<string, Capacity>;

export type Lane = keyof typeof CAPACITIES;
export type Lanes = Readonly<Record<Lane, Turns>>;
/** The handler has no part in the turns of the other two. */
export type CostlyWork = Exclude<Lane, "connections" | "lists">;

export interface TurnTaker {
  readonly claim: Claim;
  /** Runs costly work in the account's turn, or fails with 429. Call it outside a change, before `mustFinish`. */
  inTurn<Result>(kind: CostlyWork, work: () => Promise<Result>): Promise<Result>;
}

export function createLanes(): Lanes {
  const lanes = Object.entries(CAPACITIES).map(([lane, capacity]) => [lane, createTurns(capacity)]);
  return Object.fromEntries(lanes);
}

export function turnTaker(lanes: Lanes, claim: Claim): TurnTaker {
  return { claim, inTurn: (kind, work) => lanes[kind].run(claim, work) };
}

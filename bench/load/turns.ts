import { cpuSeconds, familyCpuSeconds, type Panelgate, type Running, read } from "../processes.js";
import { atLeast, median, printTable, ratios, withSpread } from "../statistics.js";
import type { Load } from "./load.js";

const ROUNDS = 5;

export interface Contender {
  readonly name: string;
  readonly server: Running | Panelgate;
  /** The process id of the database, if its processor time is to be shown. */
  readonly postmaster?: number;
  load(): Promise<Load>;
}

/** The rate of one contender over that of another, with its target and its goal. */
export type Ratio = [of: Contender, over: Contender, target?: number, goal?: number];

interface Turn extends Load {
  readonly cpuMicros: number;
  readonly databaseMicros: number;
  /** How long after the last request its log and its roll-ups could be read. */
  readonly caughtUpMs?: number;
}

async function outcomesSoFar(server: Panelgate): Promise<{ all: number; failed: number }> {
  const { total_requests, errors } = await read<{ total_requests: number; errors: { requests: number }[] }>(
    server,
    "/v1/analytics",
  );
  return { all: total_requests, failed: errors.reduce((sum, { requests }) => sum + requests, 0) };
}

async function timed({ server, postmaster, load }: Contender): Promise<Turn> {
  const databaseSeconds = (): number => (postmaster ? familyCpuSeconds(postmaster) : 0);
  const [own, database] = [cpuSeconds(server.pid), databaseSeconds()];
  const result = await load();
  return {
    ...result,
    cpuMicros: ((cpuSeconds(server.pid) - own) * 1e6) / result.requests,
    databaseMicros: ((databaseSeconds() - database) * 1e6) / result.requests,
  };
}

/** Panelgate's turn lasts until its logs are written, and counts only if they show every call as a success. */
async function takeTurn(contender: Contender): Promise<Turn> {
  const { server, name } = contender;
  if (!("dataDir" in server)) return timed(contender);
  const before = await outcomesSoFar(server);
  const turn = await timed(contender);
  const ended = performance.now();
  const after = await outcomesSoFar(server);
  const [logged, failed] = [after.all - before.all, after.failed - before.failed];
  // The load generator hangs up on the calls that are in flight at the end.
  if (logged - failed < turn.requests)
    throw new Error(`${name}: ${turn.requests} replies, and ${logged} logs, of which ${failed} are failures`);
  return { ...turn, caughtUpMs: performance.now() - ended };
}

/** Loads the contenders in turns, and prints their figures. The first round only warms them up. */
export async function compare(heading: string, contenders: Contender[], wanted: Ratio[]): Promise<void> {
  const turns = new Map(contenders.map((contender) => [contender, [] as Turn[]]));
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [contender, taken] of turns) {
      const turn = await takeTurn(contender);
      if (round > 0) taken.push(turn);
    }
  }
  const all = (contender: Contender, figure: keyof Turn): number[] =>
    (turns.get(contender) ?? []).flatMap((turn) => turn[figure] ?? []);

  printTable(heading, [
    ["", "requests/s", "p99, ms", "CPU, µs", "logs caught up, ms"],
    ...contenders.map((contender) => [
      contender.name,
      withSpread(all(contender, "perSecond")),
      withSpread(all(contender, "p99Ms"), 1),
      median(all(contender, "cpuMicros")).toFixed(0) +
        (contender.postmaster
          ? ` + ${median(all(contender, "databaseMicros")).toFixed(0)} in PostgreSQL`
          : ""),
      "dataDir" in contender.server ? withSpread(all(contender, "caughtUpMs")) : "",
    ]),
    ...wanted.map(([of, over, target, goal]) => {
      const values = ratios(all(of, "perSecond"), all(over, "perSecond"));
      return [
        `${of.name} / ${over.name}`,
        withSpread(values, 2),
        target ? atLeast(values, target, goal) : "",
      ];
    }),
  ]);
}

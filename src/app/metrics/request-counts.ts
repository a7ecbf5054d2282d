import type { Endpoint } from "../../contract/endpoints.js";
import type { Call, Next } from "../../gateway/interceptors/call.js";

/** The upper bounds of the latency buckets. */
export const BOUNDS_MS: readonly number[] = [0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 1000, 5000, 30_000];

export interface RouteCounts {
  /** By reason, which is empty for a success. A reason has one status. */
  readonly outcomes: Map<string, { readonly status: number; count: number }>;
  /** One more than there are bounds, and not cumulative. */
  readonly buckets: number[];
  totalMs: number;
}

export interface RequestCounts {
  /** By endpoint, so that nothing a caller sends can make a new series. */
  readonly routes: ReadonlyMap<Endpoint | undefined, RouteCounts>;
  inFlight(): number;
  around(next: Next<Call>): Next<Call>;
}

/** Plain numbers, since prom-client checks and hashes the labels on every observation. */
export function createRequestCounts(): RequestCounts {
  const routes = new Map<Endpoint | undefined, RouteCounts>();
  let inFlight = 0;

  function count(endpoint: Endpoint | undefined, status: number, reason: string, ms: number): void {
    let route = routes.get(endpoint);
    if (!route) {
      route = { outcomes: new Map(), buckets: Array(BOUNDS_MS.length + 1).fill(0), totalMs: 0 };
      routes.set(endpoint, route);
    }
    const outcome = route.outcomes.get(reason);
    if (outcome) outcome.count++;
    else route.outcomes.set(reason, { status, count: 1 });
    let bucket = 0;
    while (ms > (BOUNDS_MS[bucket] ?? Infinity)) bucket++;
    (route.buckets[bucket] as number)++;
    route.totalMs += ms;
  }

  return {
    routes,
    inFlight: () => inFlight,
    around: (next) => (call) => {
      const started = performance.now();
      inFlight++;
      call.onEnd.push(({ status, reason }) => {
        inFlight--;
        count(call.endpoint, status, reason, performance.now() - started);
      });
      return next(call);
    },
  };
}

import { sql } from "kysely";
import { collectDefaultMetrics, type Metric, Registry } from "prom-client";
import type { RequestLog } from "../../access/usage/request-log.js";
import { POOL_SIZE, poolUseOf } from "../../core/db/database.js";
import type { Core } from "../../core/module.js";
import { heldBodyBytes } from "../../gateway/doors/body-budget.js";
import { SECOND } from "../../support/time.js";
import { VERSION } from "../../support/version.js";
import { BOUNDS_MS, type RequestCounts } from "./request-counts.js";

export interface Measured extends Pick<Core, "db" | "clock" | "tenancy"> {
  readonly requestLog: RequestLog;
}

interface Sample {
  readonly value: number;
  readonly labels?: Record<string, string | number>;
  readonly metricName?: string;
}

interface Backlog {
  readonly queue: string;
  readonly state: "due" | "running" | "scheduled";
  readonly jobs: number;
  readonly oldest: Date;
}

const DURATION = "panelgate_request_duration_seconds";
const UNKNOWN_ROUTE = "unknown";

function requestSamples({ routes }: RequestCounts): Sample[] {
  return [...routes].flatMap(([endpoint, { outcomes }]) =>
    [...outcomes].map(([reason, { status, count }]) => ({
      labels: { route: endpoint?.route ?? UNKNOWN_ROUTE, status, reason: reason || "OK" },
      value: count,
    })),
  );
}

function durationSamples({ routes }: RequestCounts): Sample[] {
  return [...routes].flatMap(([endpoint, { buckets, totalMs }]) => {
    const labels = { route: endpoint?.route ?? UNKNOWN_ROUTE };
    let total = 0;
    const cumulative = buckets.map((count, index) => {
      const bound = BOUNDS_MS[index];
      total += count;
      return {
        metricName: `${DURATION}_bucket`,
        labels: { ...labels, le: bound ? bound / SECOND : "+Inf" },
        value: total,
      };
    });
    return [
      ...cumulative,
      { metricName: `${DURATION}_sum`, labels, value: totalMs / SECOND },
      { metricName: `${DURATION}_count`, labels, value: total },
    ];
  });
}

/** Undefined if the database is away or slow. The other figures matter most just then. */
function readBacklog({ db, clock }: Measured): Promise<Backlog[] | undefined> {
  const query = sql<Backlog>`
    select queue, count(*) as jobs, min(run_at) as oldest, case when leased_until >= now() then 'running'
      when run_at <= ${new Date(clock())} then 'due' else 'scheduled' end as state
    from jobs group by queue, state`;
  return new Promise((resolve) => {
    setTimeout(resolve, 2 * SECOND, undefined).unref();
    query.execute(db).then(
      ({ rows }) => resolve(rows),
      () => resolve(undefined),
    );
  });
}

/** Returns the function that renders every metric in Prometheus's text format. */
export function createScraper(parts: Measured, counts: RequestCounts): () => Promise<string> {
  const { db, clock, requestLog } = parts;
  const registry = new Registry();
  let backlog: Backlog[] | undefined;
  collectDefaultMetrics({ register: registry });
  // Gauges that are named as counters, which promtool rejects.
  for (const kind of ["handles", "requests", "resources"])
    registry.removeSingleMetric(`nodejs_active_${kind}_total`);

  const definer =
    (type: string) =>
    (name: string, help: string, read: () => number | Sample[]): void => {
      const get = (): object => {
        const found = read();
        return { name, help, type, values: typeof found === "number" ? [{ value: found }] : found };
      };
      registry.registerMetric({ name, get } as unknown as Metric);
    };
  const [counter, gauge] = [definer("counter"), definer("gauge")];

  gauge("panelgate_build_info", "The release.", () => [{ labels: { version: VERSION }, value: 1 }]);
  counter("panelgate_requests_total", "Requests answered.", () => requestSamples(counts));
  definer("histogram")(DURATION, "The time from a request's headers to its reply.", () =>
    durationSamples(counts),
  );
  gauge("panelgate_requests_in_flight", "Requests not yet answered.", counts.inFlight);
  gauge("panelgate_unverified_body_bytes", "Memory held for bodies that are arriving.", heldBodyBytes);
  gauge("panelgate_request_logs_waiting", "Request logs not yet written.", requestLog.waiting);
  counter("panelgate_request_logs_dropped_total", "Request logs given up.", requestLog.dropped);
  counter(
    "panelgate_request_logs_summarised_total",
    "Refusals counted without a log row.",
    requestLog.summarised,
  );
  gauge("panelgate_database_up", "Whether the database answered this scrape.", () => (backlog ? 1 : 0));
  gauge("panelgate_database_connections", "The pool's connections.", () =>
    (["busy", "idle"] as const).map((state) => ({ labels: { state }, value: poolUseOf(db)[state] })),
  );
  gauge("panelgate_turns_waiting", "Calls that wait for their account's turn.", () =>
    Object.entries(parts.tenancy.lanes).map(([lane, turns]) => ({
      labels: { lane },
      value: turns.waiting(),
    })),
  );
  gauge("panelgate_database_connections_limit", "The pool's size.", () => POOL_SIZE);
  gauge(
    "panelgate_database_queries_waiting",
    "Queries that wait for a connection.",
    () => poolUseOf(db).waiting,
  );
  gauge("panelgate_jobs", "Background jobs, on all nodes.", () =>
    (backlog ?? []).map(({ queue, state, jobs }) => ({ labels: { queue, state }, value: jobs })),
  );
  gauge("panelgate_job_delay_seconds", "How long the oldest due job has waited.", () =>
    (backlog ?? [])
      .filter(({ state }) => state === "due")
      .map(({ queue, oldest }) => ({ labels: { queue }, value: (clock() - oldest.getTime()) / SECOND })),
  );

  // Those who ask together share one query.
  let scraping: Promise<string> | undefined;
  async function scrape(): Promise<string> {
    backlog = await readBacklog(parts);
    return registry.metrics();
  }
  return () => (scraping ??= scrape().finally(() => (scraping = undefined)));
}

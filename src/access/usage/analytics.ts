import { sql } from "kysely";
import type { GetAnalyticsResponse, TimelinePoint } from "../../../gen/records.js";
import type { Db } from "../../core/db/database.js";
import { DAY, floorTo, HOUR, MINUTE } from "../../support/time.js";
import { percentile, readHistogram } from "./latency.js";
import { outcomesOf, type Selection, type Span } from "./period.js";

const TOP_ENDPOINTS = 10;

/** One row of a query that groups in several ways at once. The columns of the other ways are null. */
interface Group {
  readonly step_start: number | null;
  readonly route: string | null;
  readonly status_code: number | null;
  readonly reason: string | null;
  readonly requests: number;
  readonly errors: number;
  readonly total_ms: number;
  /** Only on the row for all requests together. */
  readonly histogram: string | null;
}

const rounded = (value: number, places = 3): number => Number(value.toFixed(places));
const ratio = (part: number, whole: number): number => (whole === 0 ? 0 : part / whole);
const sum = (groups: readonly Group[], field: "requests" | "errors" | "total_ms"): number =>
  groups.reduce((total, group) => total + group[field], 0);

function stepFor({ from, to }: Span): number {
  // The default period has up to a minute of slack.
  if (to - from <= 3 * HOUR + MINUTE) return MINUTE;
  return to - from <= 7 * DAY + MINUTE ? HOUR : DAY;
}

function timelineOf(steps: readonly Group[], { from, to }: Span, step: number): TimelinePoint[] {
  const byStart = new Map(steps.map((group) => [group.step_start, group]));
  const points: TimelinePoint[] = [];
  for (let start = floorTo(from, step); start < to; start += step) {
    const { requests = 0, errors = 0 } = byStart.get(start) ?? {};
    points.push({ time: new Date(start), requests, errors });
  }
  return points;
}

/** Sums up these keys' requests. The period must be bounded, since the timeline has a point for each step. */
export async function summarise(
  db: Db,
  keys: Pick<Selection, "keyIds" | "shelves">,
  period: Span,
): Promise<Omit<GetAnalyticsResponse, "active_keys" | "from" | "to">> {
  const step = stepFor(period);
  const { rows: groups } = await sql<Group>`
    select step_start, route, status_code, reason, sum(requests) as requests, sum(total_ms) as total_ms,
      coalesce(sum(requests) filter (where status_code >= 300), 0) as errors,
      case when grouping(step_start, route, status_code) = 7 then sum(latencies)::text end as histogram
    from (
        select bucket, route, status_code, reason, add_up(requests) as requests, sum(total_ms) as total_ms,
          add_up(latencies) as latencies
        from ${outcomesOf({ ...period, ...keys, longest: step })} group by 1, 2, 3, 4
      ) as buckets,
      lateral (select floor(date_part('epoch', bucket) * 1000 / ${step}) * ${step} as step_start) as steps
    group by grouping sets ((step_start), (route), (status_code, reason), ())
    order by requests desc, route, status_code, reason
  `.execute(db);

  const bins = readHistogram(groups.find((group) => group.histogram !== null)?.histogram ?? "");
  const steps = groups.filter((group) => group.step_start !== null);
  const total = sum(steps, "requests");
  const endpoints = groups.flatMap(({ route, requests, total_ms }) => {
    const [method = "", path = ""] = route?.split(" ") ?? [];
    return route === null
      ? []
      : [{ method, path, requests, average_response_ms: rounded(total_ms / requests) }];
  });
  return {
    total_requests: total,
    success_rate: rounded(100 * ratio(total - sum(steps, "errors"), total), 2),
    average_response_ms: rounded(ratio(sum(steps, "total_ms"), total)),
    p50_response_ms: rounded(percentile(bins, 0.5)),
    p95_response_ms: rounded(percentile(bins, 0.95)),
    p99_response_ms: rounded(percentile(bins, 0.99)),
    timeline: timelineOf(steps, period, step),
    top_endpoints: endpoints.slice(0, TOP_ENDPOINTS),
    errors: groups.flatMap(({ status_code, reason, errors }) =>
      status_code && errors > 0 ? [{ status_code, reason: reason ?? "", requests: errors }] : [],
    ),
  };
}

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { TimelinePoint } from "../../../../gen/panelgate/v1/usage_pb.js";
import { counted, formatNumber, formatTime } from "../../base/format.js";
import { type Column, Table } from "../../parts/table.js";

const DAY_SECONDS = 86_400;

/** The least of 2, 4, 6, 8, 10, 20… that is no lower, so that the axis and its half are round. */
function roundUp(highest: number): number {
  const step = 2 * 10 ** Math.floor(Math.log10(Math.max(highest, 1)));
  return Math.max(1, Math.ceil(highest / step)) * step;
}

function timeFormatOf([first, second]: readonly TimelinePoint[]): Intl.DateTimeFormatOptions {
  const day = { month: "short", day: "numeric" } as const;
  const step = Number((second?.time?.seconds ?? 0n) - (first?.time?.seconds ?? 0n));
  // The server's days are UTC's.
  return step >= DAY_SECONDS ? { ...day, timeZone: "UTC" } : { ...day, hour: "numeric", minute: "2-digit" };
}

export function Timeline({ points }: { points: readonly TimelinePoint[] }): VNode {
  const [pointed, setPointed] = useState<TimelinePoint>();
  const top = roundUp(Math.max(...points.map(({ requests }) => Number(requests))));
  const timeOf = (point: TimelinePoint | undefined): string => formatTime(point?.time, timeFormatOf(points));
  const heightOf = (count: bigint): { height: string } => ({
    height: count > 0n ? `max(2px, ${(100 * Number(count)) / top}%)` : "0",
  });
  const columns: Column<TimelinePoint>[] = [
    { title: "From", cell: timeOf },
    { title: "Requests", numeric: true, cell: ({ requests }) => formatNumber(requests) },
    { title: "Errors", numeric: true, cell: ({ errors }) => formatNumber(errors) },
  ];

  return (
    <section class="card stack tight">
      <div class="heading">
        <h3>Request timeline</h3>
        <small class="legend">
          {pointed &&
            `${timeOf(pointed)}: ${counted(pointed.requests, "request")}, ${counted(pointed.errors, "error")}`}
          <i /> Succeeded <i class="errors" /> Errors
        </small>
      </div>
      <div class="chart" role="img" aria-label="Requests over time. The table below has the figures.">
        <div class="scale">
          {[top, top / 2, 0].map((mark) => (
            <span key={mark}>{formatNumber(mark)}</span>
          ))}
        </div>
        <div class="bars" onPointerLeave={() => setPointed(undefined)}>
          {points.map((point) => (
            <div key={point.time?.seconds} onPointerEnter={() => setPointed(point)}>
              <i class="errors" style={heightOf(point.errors)} />
              <i style={heightOf(point.requests - point.errors)} />
            </div>
          ))}
        </div>
        <div class="times">
          {[0, points.length >> 1, -1].map((index) => (
            <span key={index}>{timeOf(points.at(index))}</span>
          ))}
        </div>
      </div>
      <details>
        <summary>Show as a table</summary>
        <Table
          label="Request timeline"
          columns={columns}
          rows={points.filter(({ requests }) => requests > 0n)}
        />
      </details>
    </section>
  );
}

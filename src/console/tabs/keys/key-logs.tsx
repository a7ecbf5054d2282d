import { type Timestamp, timestampDate } from "@bufbuild/protobuf/wkt";
import type { VNode } from "preact";
import type { Key } from "../../../../gen/panelgate/v1/key_pb.js";
import {
  type ListRequestLogsResponse,
  Protocol,
  type RequestLog,
} from "../../../../gen/panelgate/v1/usage_pb.js";
import { api } from "../../base/api.js";
import { formatMoment, formatMs, formatNumber } from "../../base/format.js";
import { saveCsv } from "../../base/save.js";
import { StatusBadge } from "../../parts/badge.js";
import { type Choice, Field, Select, useAction } from "../../parts/form.js";
import { Heading } from "../../parts/heading.js";
import { Pager, usePages } from "../../parts/pages.js";
import { PeriodFilter, retainedPeriod } from "../../parts/periods.js";
import { Empty, Loaded, Problem } from "../../parts/states.js";
import { type Column, Table } from "../../parts/table.js";

const MAX_EXPORTED = 200_000;

const STATUSES: Choice[] = [
  ["", "Any"],
  ["2xx", "Succeeded (2xx)"],
  ["4xx", "Refused (4xx)"],
  ["401", "Not authenticated (401)"],
  ["403", "Not allowed (403)"],
  ["429", "Rate-limited (429)"],
  ["5xx", "Failed (5xx)"],
];

const PROTOCOLS: Partial<Record<Protocol, string>> = {
  [Protocol.REST]: "REST",
  [Protocol.CONNECT]: "Connect",
  [Protocol.GRPC]: "gRPC",
  [Protocol.GRPC_WEB]: "gRPC-Web",
};

const COLUMNS: Column<RequestLog>[] = [
  { title: "Time", cell: (log) => <time>{formatMoment(log.createdAt)}</time> },
  {
    title: "Status",
    cell: (log) => (
      <>
        <StatusBadge status={log.statusCode} /> <span class="mono muted">{log.reason}</span>
      </>
    ),
  },
  {
    title: "Request",
    cell: (log) => (
      <span class="mono">
        {log.method} {log.path}
      </span>
    ),
  },
  { title: "Protocol", cell: (log) => PROTOCOLS[log.protocol] },
  { title: "Address", cell: (log) => <span class="mono">{log.ip}</span> },
  { title: "Duration", numeric: true, cell: (log) => formatMs(log.responseTimeMs) },
];

async function exportLogs(
  key: Key,
  fetchPage: (limit: number, cursor?: string) => Promise<ListRequestLogsResponse>,
): Promise<void> {
  const rows: (string | number)[][] = [
    [
      "key",
      "created_at",
      "method",
      "path",
      "protocol",
      "status_code",
      "reason",
      "response_time_ms",
      "ip",
      "request_id",
    ],
  ];
  let cursor: string | undefined;
  do {
    const { logs, total, nextCursor } = await fetchPage(10_000, cursor);
    if (total > MAX_EXPORTED)
      throw new Error(`An export holds ${formatNumber(MAX_EXPORTED)} requests at most: narrow the filters.`);
    for (const {
      createdAt,
      method,
      path,
      protocol,
      statusCode,
      reason,
      responseTimeMs,
      ip,
      requestId,
    } of logs) {
      const time = timestampDate(createdAt as Timestamp).toISOString();
      rows.push([
        key.name,
        time,
        method,
        path,
        PROTOCOLS[protocol] ?? "",
        statusCode,
        reason,
        responseTimeMs,
        ip,
        requestId,
      ]);
    }
    cursor = nextCursor;
  } while (cursor);
  saveCsv(`requests-${key.id}.csv`, rows);
}

export function KeyLogs({ of: key }: { of: Key }): VNode {
  const fetchPage = (
    { status, length }: { status: string; length: number },
    paging: { limit: number; cursor?: string },
  ): Promise<ListRequestLogsResponse> =>
    api.usage.listRequestLogs({
      id: key.id,
      status: status || undefined,
      period: retainedPeriod(length),
      paging,
    });
  const pages = usePages({ status: "", length: 0 }, fetchPage);
  const { filters } = pages;
  const exporting = useAction();

  return (
    <section class="stack">
      <Heading level="h3" title="Request logs" lead="Newest first, refusals included.">
        <Field label="Status">
          <Select choices={STATUSES} onChange={(status) => pages.narrow({ status })} />
        </Field>
        <PeriodFilter onChange={(length) => pages.narrow({ length })} />
        <button type="button" onClick={pages.reload}>
          Refresh
        </button>
        <button
          type="button"
          aria-disabled={exporting.busy}
          onClick={() =>
            exporting.run(() => exportLogs(key, (limit, cursor) => fetchPage(filters, { limit, cursor })))
          }
        >
          Export CSV
        </button>
      </Heading>
      <Problem error={exporting.error} />
      <Loaded load={pages}>
        {({ logs }) =>
          logs.length === 0 ? (
            <Empty title="No requests">
              {filters.status || filters.length
                ? "None match these filters."
                : "The key's requests will show here."}
            </Empty>
          ) : (
            <>
              <Table label="Request logs" columns={COLUMNS} rows={logs} />
              <Pager pages={pages} noun="request" />
            </>
          )
        }
      </Loaded>
    </section>
  );
}

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { EndpointUse, ErrorCount, GetAnalyticsResponse } from "../../../../gen/panelgate/v1/usage_pb.js";
import { DAY } from "../../../support/time.js";
import { api } from "../../base/api.js";
import { formatMs, formatNumber } from "../../base/format.js";
import { useLoad } from "../../base/use-load.js";
import { MethodBadge, StatusBadge } from "../../parts/badge.js";
import { type Choice, Field, Select } from "../../parts/form.js";
import { Heading } from "../../parts/heading.js";
import { lastPeriod, PERIODS } from "../../parts/periods.js";
import { Empty, Loaded } from "../../parts/states.js";
import { type Column, Table } from "../../parts/table.js";
import { Timeline } from "./timeline.js";

const ENDPOINT_COLUMNS: Column<EndpointUse>[] = [
  {
    title: "Endpoint",
    cell: (row) => (
      <>
        <MethodBadge method={row.method} /> <span class="mono">{row.path}</span>
      </>
    ),
  },
  { title: "Requests", numeric: true, cell: (row) => formatNumber(row.requests) },
  { title: "Average", numeric: true, cell: (row) => formatMs(row.averageResponseMs) },
];

const ERROR_COLUMNS: Column<ErrorCount>[] = [
  {
    title: "Error",
    cell: (row) => (
      <>
        <StatusBadge status={row.statusCode} /> <span class="mono">{row.reason}</span>
      </>
    ),
  },
  { title: "Requests", numeric: true, cell: (row) => formatNumber(row.requests) },
];

function Report({ report }: { report: GetAnalyticsResponse }): VNode {
  const isEmpty = report.totalRequests === 0n;
  const figures = {
    "Total requests": formatNumber(report.totalRequests),
    // Rounded down, so that one failure among many never reads as 100%.
    "Success rate": isEmpty ? "–" : `${formatNumber(Math.floor(report.successRate * 10) / 10)}%`,
    "Average time": isEmpty ? "–" : formatMs(report.averageResponseMs),
    "95th percentile": isEmpty ? "–" : formatMs(report.p95ResponseMs),
    "Active keys": formatNumber(report.activeKeys),
  };
  return (
    <>
      <dl class="figures">
        {Object.entries(figures).map(([name, value]) => (
          <div key={name} class="card">
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
      {isEmpty ? (
        <Empty title="No requests in this period">
          <a href="#/quick-start">Make a first signed call</a>
        </Empty>
      ) : (
        <>
          <Timeline points={report.timeline} />
          <div class="columns">
            <section class="card stack tight">
              <h3>Top endpoints</h3>
              <Table label="Top endpoints" columns={ENDPOINT_COLUMNS} rows={report.topEndpoints} />
            </section>
            <section class="card stack tight">
              <h3>Error breakdown</h3>
              {report.errors.length > 0 ? (
                <Table label="Error breakdown" columns={ERROR_COLUMNS} rows={report.errors} />
              ) : (
                <Empty title="No errors" />
              )}
            </section>
          </div>
        </>
      )}
    </>
  );
}

export function Analytics(): VNode {
  const [keyId, setKeyId] = useState("");
  const [length, setLength] = useState(DAY);
  const keys = useLoad(() => api.keys.listKeys({}));
  const report = useLoad(
    () => api.usage.getAnalytics({ keyId: keyId || undefined, period: lastPeriod(length) }),
    [keyId, length],
  );
  const keyChoices = (keys.data?.keys ?? []).map(({ id, name }): Choice => [id, name]);
  return (
    <>
      <Heading title="Analytics" lead="Signed requests on every protocol, refusals included.">
        <Field label="Key">
          <Select choices={[["", "All keys"], ...keyChoices]} onChange={setKeyId} />
        </Field>
        <Field label="Period">
          <Select choices={PERIODS} initial={DAY} onChange={(value) => setLength(Number(value))} />
        </Field>
        <button type="button" onClick={report.reload}>
          Refresh
        </button>
      </Heading>
      <Loaded load={report}>{(data) => <Report report={data} />}</Loaded>
    </>
  );
}

import pg from "pg";
import { vi } from "vitest";

/** What the server asks of its own accord. */
const BACKGROUND = /\b(jobs|recurring_tasks|master_key\w*|usage_pending|shelf_changes|home_sizes|pg_\w+)\b/;

/** The reads that a server in this process sends while `work` runs. */
export async function readsDuring(work) {
  const spy = vi.spyOn(pg.Client.prototype, "query");
  try {
    await work();
    return spy.mock.calls
      .flatMap(([text, values]) => text.statements ?? [{ text, values }])
      .filter(({ text }) => /^\s*select/.test(text) && !BACKGROUND.test(text));
  } finally {
    spy.mockRestore();
  }
}

function rowsReadBy({ Plans = [], ...node }) {
  const removed = (node["Rows Removed by Filter"] ?? 0) + (node["Rows Removed by Index Recheck"] ?? 0);
  const own = node["Relation Name"] ? (node["Actual Rows"] + removed) * node["Actual Loops"] : 0;
  return Plans.reduce((sum, plan) => sum + rowsReadBy(plan), own);
}

/** The rows and buffers that PostgreSQL goes through for those reads. */
export async function costOf(server, work) {
  const cost = { rows: 0, buffers: 0 };
  for (const { text, values } of await readsDuring(work)) {
    const [explained] = await server.sql(`explain (analyze, buffers, format json) ${text}`, values);
    const [{ Plan }] = explained["QUERY PLAN"];
    cost.rows += rowsReadBy(Plan);
    cost.buffers += Plan["Shared Hit Blocks"] + Plan["Shared Read Blocks"];
  }
  return cost;
}

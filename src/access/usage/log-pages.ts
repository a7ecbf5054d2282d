import { type RawBuilder, type Selectable, sql } from "kysely";
import type { ListRequestLogsRequest, RequestLog } from "../../../gen/records.js";
import type { Tables } from "../../core/db/tables.js";
import { DEFAULT_PAGE_SIZE, type Page, readWindow, toPage } from "../../core/tenancy/paging.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { DAY } from "../../support/time.js";
import { keys } from "../keys/store.js";
import { ALL_TIME, outcomesOf, readPeriod, within } from "./period.js";

const POSITION = /^(\d{1,14}) (\d{1,18})$/;

function hasStatus(status: string | undefined): RawBuilder<boolean> {
  if (status === undefined) return sql`true`;
  return sql`status_code between ${Number(status.replace("xx", "00"))} and ${Number(status.replace("xx", "99"))}`;
}

export async function listRequestLogs(
  reader: Reader,
  request: ListRequestLogsRequest,
): Promise<Page<RequestLog>> {
  const { id, rebound_at } = await reader.get(keys, request.id);
  const asked = readPeriod(request, ALL_TIME);
  // Paths from before the key had its present binding may name what a bound caller cannot see.
  const since = reader.caller.key?.binding && rebound_at ? rebound_at.getTime() + 1 : asked.from;
  const period = { ...asked, from: Math.min(Math.max(asked.from, since), asked.to) };
  const { limit, offset, position: before } = readWindow(request, POSITION, DEFAULT_PAGE_SIZE);

  // Unfiltered: logs hang off the key, which was checked above. Counting the rows themselves would take as long
  // as there are many.
  const { rows: counts } = await sql<{ status_code: number; logged: number }>`
    select status_code, sum(logged) as logged from ${outcomesOf({ ...period, keyIds: sql`(select ${id}::uuid)`, longest: DAY })}
    where ${hasStatus(request.status)} group by status_code
  `.execute(reader.unfiltered);
  if (counts.length === 0) return { rows: [], total: 0 };

  const time = new Date(Number(before?.[0]));
  // The time is also given alone, so that the later days are left unread.
  const isOlder = before
    ? sql`created_at <= ${time} and (created_at, seq) < (${time}, ${before[1]})`
    : sql`true`;
  const newestFirst = sql`order by created_at desc, seq desc`;
  const newest = (condition: RawBuilder<unknown>): RawBuilder<unknown> => sql`(
    select * from request_logs
    where key_id = ${id} and ${within("created_at", period)} and ${isOlder} and ${condition}
    ${newestFirst} limit ${offset + limit + 1})`;
  // Status by status, since the index has each one's rows in order, however rare they are.
  const parts =
    request.status === undefined
      ? [newest(sql`true`)]
      : counts.map(({ status_code }) => newest(sql`status_code = ${status_code}`));
  const { rows } = await sql<Selectable<Tables["request_logs"]>>`
    select * from (${sql.join(parts, sql` union all `)}) as logs ${newestFirst} limit ${limit + 1} offset ${offset}
  `.execute(reader.unfiltered);

  const total = counts.reduce((sum, { logged }) => sum + logged, 0);
  return toPage(rows, limit, total, (row) => `${row.created_at.getTime()} ${row.seq}`);
}

import { Kysely, PostgresDialect, sql } from "kysely";
import pg from "pg";
import { createPartition, partitionFor } from "../src/access/usage/partitions.js";
import { queueForRollUp, rollUp } from "../src/access/usage/roll-ups.js";
import type { Tables } from "../src/core/db/tables.js";
import { DAY, floorTo, HOUR } from "../src/support/time.js";
import { addKeys, addReseller, databaseUrlOf, settle } from "./database.js";
import { call, millisecondsFor, type Panelgate, withPanelgate } from "./processes.js";
import { median, printTable, ratios, under, withSpread } from "./statistics.js";

const DAYS = 29;
const TRIES = 25;
/** Other keys than the busiest make this many calls in a row. */
const RUN = 20;
const ROUTES = ["me", "domains", "domains/{id}", "accounts", "accounts/{id}"].map(
  (path) => `GET /v1/${path}`,
);

interface History {
  readonly root: Panelgate;
  readonly reseller: Panelgate;
  readonly busiestKey: string;
  readonly rows: number;
}

/**
 * Fills the last 29 days evenly. One key makes half of the calls, and 1,000 others the rest; 100 of those are a
 * reseller's. One call in 50 is a 404, and the busiest key's very first is its only 500.
 */
async function addHistory(root: Panelgate, rows: number, now: number): Promise<History> {
  await addReseller(root);
  const resellers = await addKeys(root, 100, "enterprise", "reseller");
  const [busiest, ...others] = [...(await addKeys(root, 901, "enterprise")), ...resellers].map(
    ({ id }) => id,
  );
  const [start, gap] = [now - DAYS * DAY, (DAYS * DAY) / rows];
  const pool = new pg.Pool({ connectionString: databaseUrlOf(root) });
  const db = new Kysely<Tables>({ dialect: new PostgresDialect({ pool }) });
  let nextDay = floorTo(start, DAY);
  async function fillDays(): Promise<void> {
    while (nextDay <= now) {
      const day = nextDay;
      nextDay += DAY;
      await createPartition(db, day);
      // This halves what the filling writes to disk, and a read is none the faster for it.
      if (day + DAY < now) await sql`alter table ${sql.table(partitionFor(day))} set unlogged`.execute(db);
      const [first, end] = [day, day + DAY].map((time) =>
        Math.min(Math.max(Math.ceil((time - start) / gap), 0), rows),
      );
      await sql`
        with requests as (
          insert into request_logs (key_id, request_id, created_at, response_time_ms, status_code, reason, protocol,
            method, path, route, ip)
          select case when n % 2 = 0 then ${busiest} else (${others}::uuid[])[1 + abs(hashint4(run) % 1000)] end,
            lpad(to_hex(n), 32, '0')::uuid, to_timestamp(floor(${start}::float8 + n * ${gap}::float8) / 1000),
            exp(4 * random() - 1), status, case status when 200 then '' when 404 then 'NOT_FOUND' else 'INTERNAL' end,
            'rest', 'GET', substr(route, 5), route, '192.0.2.1'
          from generate_series(${first}::integer, ${end}::integer - 1) as n,
            lateral (select n / ${2 * RUN}::integer as run) as runs,
            lateral (select (${ROUTES}::text[])[1 + (case when n % 2 = 0 then n else run end) % 5] as route,
              case when n = 0 then 500 when hashint4(n) % 50 = 0 then 404 else 200 end as status) as outcomes
          returning *, true as verified, true as has_row
        ) ${queueForRollUp}`.execute(db);
      await rollUp(db);
    }
  }
  await Promise.all([fillDays(), fillDays()]).finally(() => db.destroy());
  await settle(root);
  return { root, reseller: { ...root, ...resellers[0] }, busiestKey: busiest as string, rows };
}

const iso = (time: number): string => new Date(time).toISOString();

type Question = (history: History) => [caller: Panelgate, path: string];

function questionsAt(now: number): Record<string, Question> {
  const month = `from=${iso(now - DAYS * DAY)}`;
  const unevenWeek = `from=${iso(now - 7 * DAY + 1234)}&to=${iso(now - 5.5 * HOUR)}`;
  const deep = Buffer.from(`${now - 27 * DAY} 0`).toString("base64url");
  const logs =
    (filter: string): Question =>
    ({ root, busiestKey }) => [root, `/v1/api-keys/${busiestKey}/logs?${filter}`];
  return {
    "analytics, all keys, 24 hours": ({ root }) => [root, "/v1/analytics"],
    "analytics, all keys, 29 days": ({ root }) => [root, `/v1/analytics?${month}`],
    "analytics, all keys, a week to the ms": ({ root }) => [root, `/v1/analytics?${unevenWeek}`],
    "analytics, one key, 29 days": ({ root, busiestKey }) => [
      root,
      `/v1/analytics?${month}&key_id=${busiestKey}`,
    ],
    "analytics, a reseller, 24 hours": ({ reseller }) => [reseller, "/v1/analytics"],
    "analytics, a reseller, 29 days": ({ reseller }) => [reseller, `/v1/analytics?${month}`],
    "logs, first page": logs("limit=100"),
    "logs, a page 27 days back": logs(`cursor=${deep}`),
    "logs, status=4xx": logs("status=4xx"),
    "logs, status=500, one row": logs("status=500"),
    "logs, a week to the ms": logs(unevenWeek),
  };
}

async function assertExact({ root, busiestKey, rows }: History): Promise<void> {
  const { total } = JSON.parse(await call(root, "GET", `/v1/api-keys/${busiestKey}/logs`));
  if (total !== rows / 2)
    throw new Error(`The busiest key made ${rows / 2} calls, and its total is ${total}`);
}

async function timeFor(question: Question, history: History): Promise<number> {
  const [caller, path] = question(history);
  return millisecondsFor(async () => {
    const { data } = JSON.parse(await call(caller, "GET", path));
    if (!(data.total_requests ?? data.length)) throw new Error(`${path} found nothing`);
  });
}

/** Analytics and pages of logs at 10 million rows, beside the same at 1 million. */
export function history(): Promise<void> {
  const now = Date.now();
  return withPanelgate((first) =>
    withPanelgate(async (second) => {
      const [small, large] = await Promise.all([addHistory(first, 1e6, now), addHistory(second, 1e7, now)]);
      for (const each of [small, large]) await assertExact(each);
      const table = [["", "1 million, ms", "10 million, ms", "", "ratio"]];
      for (const [name, question] of Object.entries(questionsAt(now))) {
        const [few, many]: [number[], number[]] = [[], []];
        for (let done = 0; done < TRIES; done++) {
          few.push(await timeFor(question, small));
          many.push(await timeFor(question, large));
        }
        const growth = ratios(many, few);
        table.push([
          name,
          withSpread(few),
          withSpread(many),
          under(many, 100),
          median(growth).toFixed(2),
          under(growth, 2),
        ]);
      }
      printTable("Request logs of 29 days, by 1,001 keys", table);
    }),
  );
}

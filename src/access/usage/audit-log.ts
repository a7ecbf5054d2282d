import type { Generated, Selectable } from "kysely";
import { sql } from "kysely";
import type { AuditEvent, Environment, ListAuditEventsRequest } from "../../../gen/records.js";
import type { OwnedColumns } from "../../core/db/columns.js";
import { defineStatement, slotsFor } from "../../core/db/statement.js";
import type { Tables } from "../../core/db/tables.js";
import { withinBinding } from "../../core/tenancy/bound.js";
import type { Change, ChangeEvent } from "../../core/tenancy/change.js";
import type { Listener } from "../../core/tenancy/events.js";
import { DEFAULT_PAGE_SIZE, type Page, readWindow, toPage } from "../../core/tenancy/paging.js";
import type { Reach } from "../../core/tenancy/reach.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { ALL_TIME, readPeriod, within } from "./period.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    audit_events: OwnedColumns &
      Reach & {
        seq: Generated<number>;
        lineage: string[];
        action: string;
        resource_type: string;
        resource_id: string;
        resource_name: string;
        changes: object;
        actor_key_id: string | null;
        actor_user_id: string;
        actor_username: string;
        ip: string;
        request_id: string | null;
        environment: Environment;
      };
  }
}

const COLUMNS = [
  "environment",
  "user_id",
  "action",
  "resource_type",
  "resource_id",
  "resource_name",
  "changes",
  "actor_key_id",
  "actor_user_id",
  "actor_username",
  "ip",
  "request_id",
  "created_at",
  "domain_ids",
  "dns_records",
] as const;

type AuditRow = Pick<Selectable<Tables["audit_events"]>, (typeof COLUMNS)[number]>;

const insertEvent = defineStatement<AuditRow>((db, slots) =>
  db.insertInto("audit_events").values({
    ...slotsFor(COLUMNS, slots),
    // Copied, so that who may read the event is still known when the account has gone.
    lineage: sql`(select lineage from accounts where id = ${slots.user_id})`,
  }),
);

const rowFor = (
  { subject, action, ownerId, row, changes, reach }: ChangeEvent,
  change: Change,
): AuditRow => ({
  environment: change.caller.environment,
  user_id: ownerId,
  action,
  resource_type: subject.noun,
  resource_id: String(row.id),
  resource_name: String(row[subject.nameField]),
  changes,
  actor_key_id: change.caller.key?.row.id ?? null,
  actor_user_id: change.caller.account.id,
  actor_username: change.caller.account.username,
  ip: change.origin.ip,
  request_id: change.origin.requestId ?? null,
  created_at: change.now,
  domain_ids: reach.domain_ids,
  dns_records: reach.dns_records,
});

function insertEvents(events: readonly ChangeEvent[], change: Change): Promise<unknown> {
  const rows = JSON.stringify(events.map((event) => rowFor(event, change)));
  const columns = sql.join(COLUMNS.map((name) => sql.id(name)));
  return sql`
    insert into audit_events (${columns}, lineage)
    select ${columns}, (select lineage from accounts where id = event.user_id)
    from jsonb_populate_recordset(null::audit_events, ${rows}) as event
  `.execute(change.unfiltered);
}

/** Writes an event's audit row, in the transaction of the change itself. */
export const recordInAuditLog: Listener = Object.assign(
  (event: ChangeEvent, change: Change) => insertEvent.queue(change.unfiltered, rowFor(event, change)),
  { together: insertEvents },
);

export async function listAuditEvents(
  reader: Reader,
  request: ListAuditEventsRequest,
): Promise<Page<AuditEvent>> {
  const { account, environment } = reader.caller;
  const { limit, offset, position: before } = readWindow(request, /^(\d{1,18})$/, DEFAULT_PAGE_SIZE);
  const { action, resource_id, actor_key_id } = request;

  // Unfiltered: events outlive their accounts, so the usual filter would hide them. As with the keys
  // themselves, a live caller sees what happened to test keys.
  const matching = reader.unfiltered
    .selectFrom("audit_events")
    .where(sql<boolean>`lineage @> array[${account.id}::uuid]`)
    .where(
      sql<boolean>`(environment = ${environment} or (${environment === "live"} and resource_type = 'key'))`,
    )
    .where(withinBinding(reader.caller.key?.binding))
    .where(within("created_at", readPeriod(request, ALL_TIME)))
    .where((where) => where.and({ action, resource_id, actor_key_id }));

  const { total } = await matching.select(sql<number>`count(*)`.as("total")).executeTakeFirstOrThrow();
  const rows = await matching
    .selectAll()
    .where(before ? sql<boolean>`seq < ${before[0]}` : sql.lit(true))
    .orderBy("seq", "desc")
    .limit(limit + 1)
    .offset(offset)
    .execute();
  return toPage(rows, limit, total, (row) => String(row.seq));
}

import type { Generated, Selectable } from "kysely";
import { expressionBuilder, sql } from "kysely";
import type { AuditEvent, Environment, ListAuditEventsRequest } from "../../../gen/records.js";
import type { OwnedColumns } from "../../core/db/columns.js";
import { defineStatement, slotsFor } from "../../core/db/statement.js";
import type { Tables } from "../../core/db/tables.js";
import { withinBinding } from "../../core/tenancy/bound.js";
import type { Change, ChangeEvent } from "../../core/tenancy/change.js";
import type { Listener } from "../../core/tenancy/events.js";
import { readHistory } from "../../core/tenancy/history-pages.js";
import type { Page } from "../../core/tenancy/paging.js";
import { isNarrowing } from "../../core/tenancy/queries.js";
import type { Reach } from "../../core/tenancy/reach.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { shelfOf } from "../../core/tenancy/shelves.js";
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

export function listAuditEvents(reader: Reader, request: ListAuditEventsRequest): Promise<Page<AuditEvent>> {
  const { account, environment, key } = reader.caller;
  const { action, resource_id, actor_key_id, from, to } = request;
  const table = "audit_events";

  // Unfiltered: events outlive their accounts, so the usual filter would hide them. As with the keys
  // themselves, a live caller sees what happened to test keys.
  const where = sql<boolean>`lineage @> array[${account.id}::uuid]
    and (environment = ${environment} or (${environment === "live"} and resource_type = 'key'))
    and ${withinBinding(key?.binding)} and ${within("created_at", readPeriod(request, ALL_TIME))}
    and ${expressionBuilder<Tables, typeof table>().and({ action, resource_id, actor_key_id })}`;
  const isWhole = !key?.binding && !isNarrowing({ action, resource_id, actor_key_id, from, to });
  const shelves = isWhole ? sql`select ${shelfOf(table, account.id, environment)}` : undefined;
  return readHistory(reader.unfiltered, { table, key: "seq", where, shelves }, request);
}

import { sql } from "kysely";
import { BandwidthQuotaEventSchema } from "../../../gen/panelgate/v1/bandwidth_pb.js";
import type { Core } from "../../core/module.js";
import { BOUNDS } from "../../core/tenancy/bounds.js";
import type { Subject } from "../../core/tenancy/change.js";
import { DAY } from "../../support/time.js";
import { UNLIMITED } from "../plans/limits.js";
import { MEBIBYTE, monthOf } from "./usage.js";

export const BANDWIDTH_QUOTA: Subject = {
  noun: "bandwidth_quota",
  verbs: ["exceeded"],
  schema: BandwidthQuotaEventSchema,
  readScope: "bandwidth:read",
  nameField: "username",
};

/** Announces who has passed the month's traffic. The notice commits with its event, so only one node gives it. */
export async function announceExcesses({
  db,
  clock,
  tenancy,
}: Pick<Core, "db" | "clock" | "tenancy">): Promise<void> {
  // A month's last lines are counted in the next.
  const months = [clock() - DAY, clock()].map((time) => monthOf(new Date(time)));
  const allowed = sql`monthly_bandwidth_mb::numeric * ${MEBIBYTE}`;
  const { rows } = await sql<{ id: string; month: string }>`
    select holder_id as id, holder_id as user_id, username, month, sum(bytes) as bytes_used, ${allowed} as bytes_total
    from ${BOUNDS}
    join bandwidth_usage as usage on usage.user_id = account_id join accounts on accounts.id = holder_id
    where month = any(${months}::text[]) and monthly_bandwidth_mb <> ${UNLIMITED}
      and not exists (select from bandwidth_notices where user_id = holder_id and month = usage.month)
    group by holder_id, username, month, monthly_bandwidth_mb having sum(bytes) > ${allowed}
  `.execute(db);
  for (const row of rows) {
    await (await tenancy.forSystem("live")).change(async (change) => {
      const { numAffectedRows } = await sql`
        insert into bandwidth_notices select id, ${row.month} from accounts where id = ${row.id} for key share
        on conflict do nothing
      `.execute(change.unfiltered);
      if (numAffectedRows) await change.announce(BANDWIDTH_QUOTA, "exceeded", row);
      return {};
    });
  }
}

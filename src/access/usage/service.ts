import { sql } from "kysely";
import type { Endpoint } from "../../contract/endpoints.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { shelvesOf } from "../../core/tenancy/resource-pages.js";
import { ceilTo, DAY, floorTo, MINUTE } from "../../support/time.js";
import { keys } from "../keys/store.js";
import { summarise } from "./analytics.js";
import { listAuditEvents } from "./audit-log.js";
import { listRequestLogs } from "./log-pages.js";
import { retainedSince } from "./partitions.js";
import { readPeriod } from "./period.js";
import type { RequestLog } from "./request-log.js";
import { listUnusedScopes } from "./unused-scopes.js";

interface Parts {
  readonly endpoints: readonly Endpoint[];
  readonly requestLog: RequestLog;
  readonly settings: { readonly logRetentionDays: number };
}

/** Each read of the logs flushes them first, so that it includes every request that has had its reply. */
export function usageService({ endpoints, requestLog, settings }: Parts): Handlers<"UsageService"> {
  return {
    async listRequestLogs(request, tenant) {
      await requestLog.flush();
      return listRequestLogs(tenant, request);
    },

    async getAnalytics(request, tenant) {
      const { key_id: id } = request;
      if (id) await tenant.get(keys, id);
      await requestLog.flush();

      const now = tenant.now.getTime();
      // Whole minutes by default, which the roll-ups cover alone.
      const end = ceilTo(now + 1, MINUTE);
      const { from, to } = readPeriod(request, {
        from: floorTo((request.to?.getTime() ?? now) - DAY, MINUTE),
        to: end,
      });
      const retained = {
        from: Math.max(from, retainedSince(now, settings.logRetentionDays)),
        to: Math.min(to, end),
      };

      // ROOT's live, unbound keys see every key, and have totals that cost the same however many keys there are.
      const { account, environment, key } = tenant.caller;
      const keyIds =
        !id && account.role === "ROOT" && environment === "live" && !key?.binding
          ? "all"
          : tenant.idsOf(keys, { id });
      const shelves = id || keyIds === "all" ? undefined : (await shelvesOf(tenant, keys))?.ids;
      const isActive = sql`revoked_at is null and coalesce(expires_at > ${tenant.now}, true)`;
      const [summary, active_keys] = await Promise.all([
        tenant.inTurn("reports", () => summarise(tenant.unfiltered, { keyIds, shelves }, retained)),
        tenant.count(keys, sql<boolean>`${isActive} and ${id ? sql`id = ${id}` : sql`true`}`),
      ]);
      return { ...summary, active_keys, from: new Date(from), to: new Date(to) };
    },

    async listUnusedScopes(request, tenant) {
      await requestLog.flush();
      return listUnusedScopes(
        tenant,
        request,
        retainedSince(tenant.now.getTime(), settings.logRetentionDays),
        endpoints,
      );
    },

    listAuditEvents: (request, tenant) => listAuditEvents(tenant, request),
  };
}

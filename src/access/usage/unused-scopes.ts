import { sql } from "kysely";
import type { ListUnusedScopesRequest, UnusedScopes } from "../../../gen/records.js";
import type { Endpoint } from "../../contract/endpoints.js";
import { FULL_ACCESS, grantedBy } from "../../contract/scopes.js";
import type { Page } from "../../core/tenancy/paging.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { DAY } from "../../support/time.js";
import { keys } from "../keys/store.js";

/** The refusals of a verified call that come before its scope has been accepted. */
const BEFORE_SCOPE = [
  "PAYLOAD_TOO_LARGE",
  "REQUEST_TIMEOUT",
  "KEY_REVOKED",
  "ACCOUNT_SUSPENDED",
  "IP_NOT_ALLOWED",
  "RATE_LIMIT_EXCEEDED",
  "INSUFFICIENT_SCOPE",
  "OUTSIDE_BINDING",
];

export async function listUnusedScopes(
  reader: Reader,
  request: ListUnusedScopesRequest,
  retainedSince: number,
  endpoints: readonly Endpoint[],
): Promise<Page<UnusedScopes>> {
  const page = await reader.list(keys, request, { id: request.key_id });
  // Unfiltered, and narrowed to the page's keys.
  const called = await reader.unfiltered
    .selectFrom("usage_outcomes")
    .select(["key_id", sql<string[]>`array_agg(distinct route)`.as("routes")])
    .where(sql<boolean>`key_id = any(${page.rows.map(({ id }) => id)})`)
    .where("span", "=", DAY)
    .where("bucket", ">=", new Date(retainedSince))
    .where("status_code", "<>", 401)
    .where("reason", "not in", BEFORE_SCOPE)
    .groupBy("key_id")
    .execute();
  const scopeByRoute = new Map(endpoints.map(({ route, scope }) => [route, scope]));
  const routesByKey = new Map(called.map(({ key_id, routes }) => [key_id, routes]));

  const rows = page.rows.map(({ id, name, scopes }) => {
    const needed = new Set(routesByKey.get(id)?.map((route) => scopeByRoute.get(route)));
    const held = [...grantedBy(scopes)];
    const used = held.filter((scope) => needed.has(scope));
    return {
      key_id: id,
      name,
      used,
      unused: held.filter((scope) => !needed.has(scope) && scope !== FULL_ACCESS),
    };
  });
  return { ...page, rows };
}

import type { Endpoint } from "../../contract/endpoints.js";
import type { Paging } from "../../core/tenancy/paging.js";
import type { Tenant } from "../../core/tenancy/tenant.js";
import { MINUTE } from "../../support/time.js";

const LONG = 500;
const REMEMBERED_FOR = 10 * MINUTE;

type Answer = () => Promise<object>;

const isLong = (reply: object): boolean =>
  Object.values(reply).some((value) => Array.isArray(value) && value.length > LONG);

/**
 * Only its reply shows that a list is long. From then on the account's calls for that list take turns, while
 * short ones, which are most, wait for nothing but a connection.
 */
export function watchLists(): (
  endpoint: Endpoint,
  request: object,
  tenant: Tenant,
  answer: Answer,
) => Promise<object> {
  /** When each account's list is forgotten, the soonest first. */
  const long = new Map<string, number>();

  async function watch(name: string, tenant: Tenant, answer: Answer): Promise<object> {
    const now = tenant.now.getTime();
    for (const [oldest, until] of long) {
      if (until > now) break;
      long.delete(oldest);
    }
    const reply = await (long.has(name) ? tenant.inTurn("reports", answer) : answer());
    if (isLong(reply)) {
      long.delete(name);
      long.set(name, now + REMEMBERED_FOR);
    }
    return reply;
  }

  return ({ rpc, rpcPath }, request, tenant, answer) => {
    if (!("nextCursor" in rpc.output.field)) return answer();
    const { limit = Infinity, cursor: _cursor, page: _page, ...filter } = request as Partial<Paging>;
    if (limit <= LONG) return answer();
    return watch(tenant.caller.account.id + rpcPath + JSON.stringify(filter), tenant, answer);
  };
}

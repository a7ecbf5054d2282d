import type { Endpoint } from "../../contract/endpoints.js";
import type { Lanes } from "../../core/fairness/lanes.js";
import { LONG_LIST, type Paging } from "../../core/tenancy/paging.js";
import type { Tenant } from "../../core/tenancy/tenant.js";
import { MINUTE } from "../../support/time.js";
import type { Call } from "./call.js";

const REMEMBERED = 4096;

type Answer = () => Promise<object>;
type InTurn = (call: Call, request: Partial<Paging>, tenant: Tenant, answer: Answer) => Promise<object>;

const isLong = (reply: object): boolean =>
  Object.values(reply).some((value) => Array.isArray(value) && value.length > LONG_LIST);

/**
 * Only its reply shows what a list costs. So an account asks for a few at a time until that is known, and then long
 * ones take turns, while short ones, which are most, wait for nothing but a connection.
 */
export function listsInTurn(lanes: Lanes): InTurn {
  const seen = new Map<string, { isLong: boolean; until: number }>();

  function remember(name: string, isLong: boolean): void {
    seen.delete(name);
    seen.set(name, { isLong, until: performance.now() + MINUTE });
    if (seen.size > REMEMBERED) seen.delete(seen.keys().next().value as string);
  }

  function wasLong(name: string): boolean | undefined {
    const last = seen.get(name);
    return last && last.until > performance.now() ? last.isLong : undefined;
  }

  async function takeTurn(name: string, { claim }: Tenant): Promise<(() => void) | undefined> {
    if (wasLong(name) === undefined) {
      const end = await lanes.lists.take({ ...claim, isAdministrator: false });
      if (wasLong(name) === undefined) return end;
      end();
    }
    return wasLong(name) ? lanes.reports.take(claim) : undefined;
  }

  const list: InTurn = async (call, { limit: _, cursor, page = 1, ...filter }, tenant, answer) => {
    // By key, since an account's keys need not see the same rows.
    const { key, account } = tenant.caller;
    const name = (key?.row.id ?? account.id) + call.endpoint?.rpcPath + JSON.stringify(filter);
    const end = await takeTurn(name, tenant);
    // Writing the reply is half of the cost. Sending it, which a slow reader could drag out, comes later.
    if (end) call.onEnd.push(end);
    const reply = await answer();
    if (!cursor && page === 1) remember(name, isLong(reply));
    return reply;
  };

  return (call, request, tenant, answer) => {
    const isList = "nextCursor" in (call.endpoint as Endpoint).rpc.output.field;
    return isList && (request.limit ?? Infinity) > LONG_LIST ? list(call, request, tenant, answer) : answer();
  };
}

import type { IdempotentReplies } from "../../access/keys/idempotent-replies.js";
import type { Nonces } from "../../access/keys/nonces.js";
import type { Endpoint } from "../../contract/endpoints.js";
import type { PlainRecord } from "../../contract/read-request.js";
import type { Receipt, Tenancy, Tenant } from "../../core/tenancy/tenant.js";
import { type Call, headerOf, type Next, originOf } from "./call.js";
import { createIdempotency } from "./idempotency.js";
import { listsInTurn } from "./long-lists.js";

export interface DispatchParts {
  /** By their services' names. */
  readonly handlers: Readonly<Record<string, object>>;
  readonly tenancy: Tenancy;
  readonly nonces: Nonces;
  readonly idempotentReplies: IdempotentReplies;
}

type AnyHandler = (request: PlainRecord, tenant?: Tenant) => Promise<object>;
type Runner = (call: Call, request: PlainRecord, tenant: Tenant) => Promise<object>;

export function handlerOf(handlers: DispatchParts["handlers"], { rpc, rpcPath }: Endpoint): AnyHandler {
  const handler = (handlers[rpc.parent.name] as Record<string, AnyHandler> | undefined)?.[rpc.localName];
  if (!handler) throw new Error(`The RPC ${rpcPath} has no handler`);
  return handler;
}

/** Runs the handler for a key or a person. */
export function createRunner({ handlers, tenancy }: DispatchParts): Runner {
  const inTurn = listsInTurn(tenancy.lanes);
  return (call, request, tenant) =>
    inTurn(call, request, tenant, () => handlerOf(handlers, call.endpoint as Endpoint)(request, tenant));
}

/** Step 9 for an unsigned route, whose handler gets no tenant. */
export function dispatchUnsigned({ handlers }: DispatchParts): Next<Call> {
  return async (call) => {
    const request = await call.codec.decode(await call.codec.readBody(), call.warnings);
    call.cancellation.throwIfCancelled();
    return handlerOf(handlers, call.endpoint as Endpoint)(request);
  };
}

/** Step 9: parses the request, and runs its handler as the key's owner. */
export function dispatch(parts: DispatchParts): Next {
  const { tenancy, nonces, idempotentReplies } = parts;
  const runHandler = createRunner(parts);
  const runOnce = createIdempotency(idempotentReplies);

  return async (call) => {
    const request = await call.codec.decode(call.body, call.warnings);
    // Decoding has refused a call with no endpoint.
    const endpoint = call.endpoint as Endpoint;
    const { key, nonce } = call;
    const caller = { account: key.owner, environment: key.row.environment, granted: key.granted, key };

    const run = (...receipts: Receipt[]): Promise<object> => {
      call.cancellation.throwIfCancelled();
      if (nonce) receipts.push((transaction) => nonces.store(transaction, nonce));
      const tenant = tenancy.forCaller(caller, originOf(call), receipts, call.cancellation);
      return runHandler(call, request, tenant);
    };
    const idempotencyKey = endpoint.write ? headerOf(call, "idempotency-key") : undefined;
    return idempotencyKey === undefined ? run() : runOnce({ call, endpoint, request, idempotencyKey, run });
  };
}

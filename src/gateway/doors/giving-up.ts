import { parseTimeout as parseConnectTimeout } from "@connectrpc/connect/protocol-connect";
import { parseTimeout as parseGrpcTimeout } from "@connectrpc/connect/protocol-grpc";
import { ApiError } from "../../contract/api-error.js";
import { type Call, headerOf } from "../interceptors/call.js";
import type { Exchange } from "../listener/exchange.js";

/** Node fires a longer timer at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

const GRPC = {
  header: "grpc-timeout",
  parse: parseGrpcTimeout,
  form: "up to 8 digits and one of the units H, M, S, m, u and n",
};
const CONNECT = {
  header: "connect-timeout-ms",
  parse: parseConnectTimeout,
  form: "whole milliseconds, up to 10 digits",
};

const callerLeft = (): ApiError => new ApiError("CANCELED", "The caller left before the work was done");

/** The milliseconds that the caller will wait, if it says. REST borrows Connect's header. */
export function timeoutOf(call: Call): number | undefined {
  const { header, parse, form } = call.protocol.startsWith("grpc") ? GRPC : CONNECT;
  const text = headerOf(call, header);
  if (text === undefined) return undefined;
  const { timeoutMs, error } = parse(text, Number.POSITIVE_INFINITY);
  if (error) throw new ApiError("MALFORMED_REQUEST", `${header} must be ${form}`);
  return timeoutMs;
}

/** Cancels the call when its deadline passes or its caller leaves. */
export function watchCaller(call: Call, exchange: Exchange): void {
  const { cancellation } = call;
  const timeout = timeoutOf(call);
  // Billing modules send a write and hang up, or time out and assume that it was done.
  if (timeout === undefined && call.protocol === "rest" && call.endpoint?.write) return;
  exchange.onClose(() => cancellation.cancel(callerLeft));
  if (timeout === undefined || timeout > LONGEST_TIMER) return;

  const late = (): ApiError =>
    new ApiError("DEADLINE_EXCEEDED", `The work was not done within the ${timeout} ms that the call allowed`);
  if (timeout < 1) cancellation.cancel(late);
  const timer = setTimeout(() => cancellation.cancel(late), timeout);
  call.onEnd.push(() => clearTimeout(timer));
}

export async function* untilCancelled(call: Call, parts: AsyncIterable<object>): AsyncIterable<object> {
  for await (const part of parts) {
    call.cancellation.throwIfCancelled();
    yield part;
  }
}

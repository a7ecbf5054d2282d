import { randomUUID } from "node:crypto";
import type { Protocol } from "../../../gen/records.js";
import type { ApiError } from "../../contract/api-error.js";
import type { Endpoint } from "../../contract/endpoints.js";
import {
  CHUNK_BODY_LIMIT,
  DEFAULT_BODY_LIMIT,
  MAX_HEADER_BYTES,
  MIB,
  type Timeouts,
} from "../../contract/limits.js";
import { WARNINGS_HEADER, warningsHeader } from "../../contract/warnings.js";
import { QUERY_CANCELED } from "../../core/db/cancellable.js";
import type { Core } from "../../core/module.js";
import { clientAddress, type Range } from "../../support/addresses.js";
import { Cancellation } from "../../support/cancellation.js";
import { codeOf } from "../../support/errors.js";
import { type Call, type Codec, headerOf, type Next, type Outcome } from "../interceptors/call.js";
import type { Exchange } from "../listener/exchange.js";
import { toApiError } from "../listener/failure.js";
import { headersTooLarge } from "../listener/http-servers.js";
import { untilCancelled, watchCaller } from "./giving-up.js";
import type { BodyLimits } from "./read-body.js";

/** Takes an exchange through the stack, and replies in its own protocol. `target` has lost its prefix. */
export type Door = (exchange: Exchange, target: string) => Promise<void>;

export interface DoorParts extends Pick<Core, "clock" | "logger"> {
  readonly endpoints: readonly Endpoint[];
  readonly stack: Next<Call>;
  readonly timeouts: Timeouts;
  readonly settings: {
    readonly trustedProxies: readonly Range[];
    readonly allowedOrigins: readonly string[];
    readonly dataDir: string;
    readonly uploadSpoolMb: number;
  };
}

export function startCall(
  parts: DoorParts,
  exchange: Exchange,
  route: { target: string; protocol: Protocol; endpoint: Endpoint | undefined; codec: Codec },
): Call {
  const id = randomUUID();
  return {
    id,
    receivedAt: parts.clock(),
    protocol: route.protocol,
    method: exchange.method,
    target: route.target,
    headers: exchange.headers,
    ip: clientAddress(exchange.peer, headerOf(exchange, "x-forwarded-for"), parts.settings.trustedProxies),
    endpoint: route.endpoint,
    codec: route.codec,
    replyHeaders: { "x-request-id": id, "cache-control": "no-store" },
    warnings: [],
    cancellation: new Cancellation(),
    onEnd: [],
    key: undefined,
    body: undefined,
    nonce: undefined,
    chargedAt: undefined,
  };
}

/** A cancelled call ends when its work has, so that it counts as in flight until then, and its log is true. */
export async function runCall({ stack }: DoorParts, call: Call, exchange: Exchange): Promise<object> {
  // Node enforces the limit on HTTP/1.1 itself. On HTTP/2 it could only reset the stream.
  let size = 0;
  for (const name in call.headers) size += name.length + (call.headers[name]?.length ?? 0);
  if (size > MAX_HEADER_BYTES) throw headersTooLarge();
  watchCaller(call, exchange);
  const reply = await stack(call);
  if (call.warnings.length > 0) call.replyHeaders[WARNINGS_HEADER] = warningsHeader(call.warnings);
  if (call.endpoint?.rpc.methodKind === "server_streaming")
    return untilCancelled(call, reply as AsyncIterable<object>);
  call.cancellation.throwIfCancelled();
  return reply;
}

/** What the caller is told, and the log records. */
export function refusalOf({ logger }: DoorParts, { id, cancellation }: Call, thrown: unknown): ApiError {
  const cause = codeOf(thrown) === QUERY_CANCELED ? (cancellation.reason ?? thrown) : thrown;
  return toApiError(cause, id, logger);
}

export function endCall(call: Call, outcome: Outcome): void {
  call.cancellation.close();
  for (const listener of call.onEnd) listener(outcome);
}

export function bodyLimitsOf({ timeouts }: DoorParts, endpoint: Endpoint | undefined): BodyLimits {
  const declared = endpoint?.rule.multipart ? CHUNK_BODY_LIMIT : (endpoint?.rule.bodyLimitMib ?? 0) * MIB;
  return { bytes: declared || DEFAULT_BODY_LIMIT, silence: timeouts.silence };
}

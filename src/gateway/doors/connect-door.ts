import type { OutgoingHttpHeaders } from "node:http";
import {
  createConnectRouter,
  createContextKey,
  createContextValues,
  type HandlerContext,
} from "@connectrpc/connect";
import type { UniversalHandler, UniversalServerResponse } from "@connectrpc/connect/protocol";
import { compressionBrotli, compressionGzip } from "@connectrpc/connect-node";
import { CONSOLE_ENDPOINTS } from "../../access/sign-in/endpoints.js";
import { ApiError } from "../../contract/api-error.js";
import type { Endpoint } from "../../contract/endpoints.js";
import { pathOf } from "../../signing/target.js";
import type { Call, Outcome } from "../interceptors/call.js";
import type { Exchange } from "../listener/exchange.js";
import { toApiError } from "../listener/failure.js";
import { connectCodec, replyWriter, type Wire, wireOf } from "./connect-codec.js";
import { toConnectError } from "./connect-error.js";
import { standInRequest } from "./connect-stand-in.js";
import { bodyLimitsOf, type Door, type DoorParts, endCall, runCall, startCall } from "./door.js";

interface Progress {
  readonly call: Call;
  readonly wire: Wire;
  outcome: Outcome;
  headers: OutgoingHttpHeaders;
}

const PROGRESS = createContextKey<Progress | undefined>(undefined);

function createHandlers(parts: DoorParts): Map<string, { endpoint: Endpoint; handler: UniversalHandler }> {
  function fail(progress: Progress, thrown: unknown): never {
    const { id, replyHeaders } = progress.call;
    const error = toApiError(thrown, id, parts.logger);
    progress.outcome = error;
    progress.headers = {};
    throw toConnectError(error, id, replyHeaders);
  }

  const served = [...parts.endpoints, ...CONSOLE_ENDPOINTS];
  const router = createConnectRouter({ acceptCompression: [compressionGzip, compressionBrotli] });
  for (const { rpc, successStatus } of served) {
    const write = replyWriter(rpc.output);
    async function unary(_: unknown, context: HandlerContext): Promise<object> {
      const progress = context.values.get(PROGRESS) as Progress;
      try {
        progress.outcome = { status: successStatus, reason: "" };
        return write(await runCall(parts, progress.call), progress.wire);
      } catch (thrown) {
        fail(progress, thrown);
      }
    }
    async function* streaming(_: unknown, context: HandlerContext): AsyncIterable<object> {
      const progress = context.values.get(PROGRESS) as Progress;
      try {
        progress.outcome = { status: successStatus, reason: "" };
        for await (const record of (await runCall(parts, progress.call)) as AsyncIterable<object>)
          yield write(record, progress.wire);
      } catch (thrown) {
        fail(progress, thrown);
      }
    }
    router.rpc(rpc, (rpc.methodKind === "unary" ? unary : streaming) as never);
  }
  return new Map(
    served.map((endpoint, index) => [
      endpoint.rpcPath,
      { endpoint, handler: router.handlers[index] as UniversalHandler },
    ]),
  );
}

async function collect(body: AsyncIterable<Uint8Array> | undefined): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  if (body) for await (const chunk of body) chunks.push(chunk);
  return chunks.length === 1 ? (chunks[0] as Uint8Array) : Buffer.concat(chunks);
}

function addTo(plain: OutgoingHttpHeaders, headers: Headers | undefined): OutgoingHttpHeaders {
  for (const [name, value] of headers ?? []) plain[name] = value;
  return plain;
}

async function send(
  exchange: Exchange,
  response: UniversalServerResponse,
  progress: Progress,
): Promise<void> {
  const { status, header, trailer, body } = response;
  const trailers = trailer && (() => addTo({}, trailer));
  if (body && progress.call.endpoint?.rpc.methodKind === "server_streaming") {
    // A copy, since a failure in mid-stream sends the call's own headers again, as its metadata.
    const head = addTo({ ...progress.headers }, header);
    // A receiver that leaves is no fault of ours.
    return exchange.stream({ status, headers: head, body, trailers }).catch(() => {});
  }
  const bytes = await collect(body);
  exchange.send({ status, headers: addTo(progress.headers, header), body: bytes, trailers });
}

export interface ConnectDoor {
  /** Whether the request is for Connect, gRPC or gRPC-Web. */
  takes(exchange: Exchange, target: string): boolean;
  readonly serve: Door;
}

export function createConnectDoor(parts: DoorParts): ConnectDoor {
  const handlers = createHandlers(parts);

  function refuseUnknown(exchange: Exchange, wire: Wire): void {
    const { message } = new ApiError("ROUTE_NOT_FOUND", "This server has no such RPC");
    const headers = {
      "content-type": wire.mediaType,
      "grpc-status": "12",
      "grpc-message": encodeURIComponent(message),
    };
    exchange.send({ status: 200, headers, body: "" });
  }

  return {
    takes: (exchange, target) =>
      !target.startsWith("/v1/") &&
      (handlers.has(pathOf(target)) ||
        /^application\/grpc(-web)?(\+\w+)?$/.test(exchange.headers["content-type"] ?? "")),
    async serve(exchange, target) {
      const wire = wireOf(exchange);
      const found = handlers.get(pathOf(target));
      if (!found) return refuseUnknown(exchange, wire);
      const { endpoint, handler } = found;
      const codec = connectCodec(exchange, endpoint, wire, bodyLimitsOf(parts, endpoint));
      const call = startCall(parts, exchange, { target, protocol: wire.protocol, endpoint, codec });
      const progress = {
        call,
        wire,
        outcome: { status: 400, reason: "MALFORMED_REQUEST" },
        headers: call.replyHeaders,
      };
      const values = createContextValues().set(PROGRESS, progress);
      try {
        await send(exchange, await handler(standInRequest(exchange, wire, values)), progress);
      } finally {
        // Connect's generators keep its context until a full collection, and would keep the whole call with it.
        values.set(PROGRESS, undefined);
        endCall(call, progress.outcome);
      }
    },
  };
}

import type { OutgoingHttpHeaders } from "node:http";
import {
  type ConnectError,
  createConnectRouter,
  createContextKey,
  createContextValues,
  type HandlerContext,
} from "@connectrpc/connect";
import type { UniversalHandler, UniversalServerResponse } from "@connectrpc/connect/protocol";
import { CONSOLE_ENDPOINTS } from "../../access/sign-in/endpoints.js";
import type { Endpoint } from "../../contract/endpoints.js";
import { pathOf } from "../../signing/target.js";
import { type Call, headerOf, type Outcome } from "../interceptors/call.js";
import type { Exchange } from "../listener/exchange.js";
import { isWorthCompressing, REPLY_COMPRESSIONS } from "./compression.js";
import { connectCodec, type Wire, wireOf } from "./connect-codec.js";
import { addHeaders, toConnectError } from "./connect-error.js";
import { refuseForm, refuseUnknownRpc } from "./connect-refusals.js";
import { labelAsJson, replyWriter } from "./connect-reply.js";
import { acceptHeaderOf, standInRequest } from "./connect-stand-in.js";
import { bodyLimitsOf, type Door, type DoorParts, endCall, refusalOf, runCall, startCall } from "./door.js";
import { REQUEST_COMPRESSIONS } from "./read-body.js";
import { asConnect, toGrpcReply } from "./unary-grpc.js";

interface Progress {
  readonly call: Call;
  readonly exchange: Exchange;
  readonly wire: Wire;
  outcome: Outcome;
  headers: OutgoingHttpHeaders;
  error: ConnectError | undefined;
}

const PROGRESS = createContextKey<Progress | undefined>(undefined);

const GRPC_TYPE = /^application\/grpc(-web)?(\+\w+)?$/;
const RPC_PATH = /^\/\w+(\.\w+)+\/\w+$/;

function addTrailers({ replyTrailers }: Call, { responseTrailer }: HandlerContext): void {
  for (const name in replyTrailers) responseTrailer.set(name, replyTrailers[name] as string);
}

function createHandlers(parts: DoorParts): Map<string, { endpoint: Endpoint; handler: UniversalHandler }> {
  function fail(progress: Progress, thrown: unknown): never {
    const { call, wire } = progress;
    const error = refusalOf(parts, call, thrown);
    progress.outcome = error;
    // gRPC clients look in a failure's trailers, so the headers go there. A stream has its own all the same.
    const streams = call.endpoint?.rpc.methodKind === "server_streaming";
    const metadata = streams && wire.protocol === "connect" ? {} : call.replyHeaders;
    progress.headers = streams ? { ...call.replyHeaders } : {};
    if (error.rpcCode === "Unimplemented")
      progress.headers[acceptHeaderOf(wire)] = REQUEST_COMPRESSIONS.join();
    progress.error = toConnectError(error, call.id, metadata);
    throw progress.error;
  }

  const served = [...parts.endpoints, ...CONSOLE_ENDPOINTS];
  const router = createConnectRouter({ acceptCompression: REPLY_COMPRESSIONS });
  for (const { rpc, successStatus } of served) {
    const write = replyWriter(rpc.output);
    async function unary(_: unknown, context: HandlerContext): Promise<object> {
      const progress = context.values.get(PROGRESS) as Progress;
      try {
        progress.outcome = { status: successStatus, reason: "" };
        return await write(await runCall(parts, progress.call, progress.exchange), progress.wire);
      } catch (thrown) {
        fail(progress, thrown);
      } finally {
        addTrailers(progress.call, context);
      }
    }
    async function* streaming(_: unknown, context: HandlerContext): AsyncIterable<object> {
      const progress = context.values.get(PROGRESS) as Progress;
      try {
        progress.outcome = { status: successStatus, reason: "" };
        const records = (await runCall(parts, progress.call, progress.exchange)) as AsyncIterable<object>;
        for await (const record of records) yield write(record, progress.wire);
      } catch (thrown) {
        fail(progress, thrown);
      } finally {
        addTrailers(progress.call, context);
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

async function send(response: UniversalServerResponse, progress: Progress): Promise<void> {
  const { exchange, wire } = progress;
  if (wire.json) labelAsJson(response);
  const { status, header, trailer, body } = response;
  const trailers = trailer && (() => addHeaders({}, trailer));
  if (body && progress.call.endpoint?.rpc.methodKind === "server_streaming") {
    // A copy, since a failure in mid-stream sends the call's own headers again, as its metadata.
    const head = addHeaders({ ...progress.headers }, header);
    // A receiver that leaves is no fault of ours.
    return exchange.stream({ status, headers: head, body, trailers }).catch(() => {});
  }
  const bytes = await collect(body);
  exchange.send({ status, headers: addHeaders(progress.headers, header), body: bytes, trailers });
}

export interface ConnectDoor {
  /** Whether the request is for Connect, gRPC or gRPC-Web. */
  takes(exchange: Exchange, target: string): boolean;
  readonly serve: Door;
}

export function createConnectDoor(parts: DoorParts): ConnectDoor {
  const handlers = createHandlers(parts);

  return {
    takes: (exchange, target) =>
      !target.startsWith("/v1/") &&
      (RPC_PATH.test(pathOf(target)) || GRPC_TYPE.test(exchange.headers["content-type"] ?? "")),
    async serve(exchange, target) {
      const wire = wireOf(exchange);
      const found = handlers.get(pathOf(target));
      if (!found) return refuseUnknownRpc(exchange, wire);
      const { endpoint, handler } = found;
      const codec = connectCodec(exchange, endpoint, wire, bodyLimitsOf(parts, endpoint));
      const call = startCall(parts, exchange, { target, protocol: wire.protocol, endpoint, codec });
      const progress = {
        call,
        exchange,
        wire,
        outcome: { status: 400, reason: "MALFORMED_REQUEST" },
        headers: call.replyHeaders,
        error: undefined,
      };
      const values = createContextValues().set(PROGRESS, progress);
      try {
        const accepted = isWorthCompressing(endpoint) ? headerOf(exchange, acceptHeaderOf(wire)) : undefined;
        const unframed = asConnect(exchange, endpoint, wire);
        const response = await handler(standInRequest(exchange, unframed ?? wire, values, accepted));
        if (!response.body) refuseForm(exchange, handler, response.status);
        else if (unframed) exchange.send(toGrpcReply(response, await collect(response.body), progress));
        else await send(response, progress);
      } finally {
        // Connect's generators keep its context until a full collection, and would keep the whole call with it.
        values.set(PROGRESS, undefined);
        endCall(call, progress.outcome);
      }
    },
  };
}

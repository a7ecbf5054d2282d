// A unary gRPC call is a unary Connect call in a frame, with its status in trailers. Connect's handler for gRPC passes
// the one message through a dozen generators, which outlive the call and were nearly half of its cost. So the router is
// given the call in Connect's form, and its reply is framed here.
import type { OutgoingHttpHeaders } from "node:http";
import { Code, ConnectError } from "@connectrpc/connect";
import { compressedFlag, encodeEnvelope, type UniversalServerResponse } from "@connectrpc/connect/protocol";
import {
  contentTypeJson,
  contentTypeProto,
  parseContentType,
  setTrailerStatus,
} from "@connectrpc/connect/protocol-grpc";
import type { Endpoint } from "../../contract/endpoints.js";
import type { Call } from "../interceptors/call.js";
import type { Exchange, Reply } from "../listener/exchange.js";
import type { Wire } from "./connect-codec.js";
import { addHeaders } from "./connect-error.js";

const AS_CONNECT: Wire = { protocol: "connect", mediaType: "application/proto", json: false, framed: false };

/** The form that the router is to see, if this is a well-formed unary gRPC call. */
export function asConnect({ method }: Exchange, { rpc }: Endpoint, wire: Wire): Wire | undefined {
  if (wire.protocol !== "grpc" || method !== "POST" || rpc.methodKind !== "unary") return undefined;
  return parseContentType(wire.mediaType) && AS_CONNECT;
}

interface Ending {
  readonly call: Call;
  readonly wire: Wire;
  readonly headers: OutgoingHttpHeaders;
  readonly error: ConnectError | undefined;
}

export function toGrpcReply(
  { status, header }: UniversalServerResponse,
  message: Uint8Array,
  { call: { replyTrailers }, wire, headers, error }: Ending,
): Reply<Uint8Array | string> {
  headers["content-type"] = wire.json ? contentTypeJson : contentTypeProto;
  if (status !== 200) {
    const failure = error ?? new ConnectError("internal error", Code.Internal);
    const trailers = addHeaders({}, setTrailerStatus(new Headers(replyTrailers), failure));
    return { status: 200, headers, body: "", trailers: () => trailers };
  }
  const compression = header?.get("content-encoding");
  if (compression) headers["grpc-encoding"] = compression;
  const body = encodeEnvelope(compression ? compressedFlag : 0, message);
  return { status: 200, headers, body, trailers: () => ({ "grpc-status": "0", ...replyTrailers }) };
}

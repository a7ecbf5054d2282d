// Refusals that come before any handler, and that Connect would send without a word.
import { randomUUID } from "node:crypto";
import { encodeEnvelope, type UniversalHandler } from "@connectrpc/connect/protocol";
import { endStreamFlag, errorToJson } from "@connectrpc/connect/protocol-connect";
import { setTrailerStatus } from "@connectrpc/connect/protocol-grpc";
import { ApiError, quote } from "../../contract/api-error.js";
import type { Exchange } from "../listener/exchange.js";
import type { Wire } from "./connect-codec.js";
import { addHeaders, toConnectError } from "./connect-error.js";

const JSON_TYPE = "application/json";

/** At once, with the body unread: the caller of an unknown stream may never end its side. */
export function refuseUnknownRpc(exchange: Exchange, { protocol, mediaType, framed }: Wire): void {
  const id = randomUUID();
  const error = toConnectError(new ApiError("ROUTE_NOT_FOUND", "This server has no such RPC"), id);
  const headers = { "x-request-id": id, "content-type": framed ? mediaType : JSON_TYPE };
  if (protocol !== "connect") {
    addHeaders(headers, setTrailerStatus(new Headers(), error));
    exchange.send({ status: 200, headers, body: "" });
  } else if (framed) {
    const end = Buffer.from(JSON.stringify({ error: errorToJson(error, undefined) }));
    exchange.send({ status: 200, headers, body: encodeEnvelope(endStreamFlag, end) });
  } else exchange.send({ status: 404, headers, body: JSON.stringify(errorToJson(error, undefined)) });
}

/** Sends Connect's 405 or 415 with its cause. */
export function refuseForm(
  exchange: Exchange,
  { method, allowedMethods }: UniversalHandler,
  status: number,
): void {
  const id = randomUUID();
  const isUnary = method.methodKind === "unary";
  const allow = isUnary ? allowedMethods.join(", ") : "POST";
  const types = [isUnary ? "" : "connect+", "grpc+", "grpc-web+"]
    .flatMap((prefix) => [`application/${prefix}json`, `application/${prefix}proto`])
    .join(", ");
  const given = quote(exchange.headers["content-type"] ?? "");
  const wanted =
    exchange.method === "GET"
      ? "The query must have encoding=json or encoding=proto"
      : `Content-Type must be one of ${types}, not ${given}`;
  const refusal =
    status === 405 || !allow.includes(exchange.method)
      ? new ApiError("METHOD_NOT_ALLOWED", `${method.name} takes ${allow}`)
      : new ApiError("UNSUPPORTED_MEDIA_TYPE", wanted);
  // With no code, since the protocols have clients infer it from the status.
  const { message, details } = errorToJson(toConnectError(refusal, id), undefined);
  exchange.send({
    status: refusal.status,
    headers: { "x-request-id": id, "content-type": JSON_TYPE, allow, "accept-post": types },
    body: JSON.stringify({ message, details }),
  });
}

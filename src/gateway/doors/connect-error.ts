import type { OutgoingHttpHeaders } from "node:http";
import { Code, ConnectError } from "@connectrpc/connect";
import type { ErrorReason } from "../../../gen/records.js";
import type { ApiError } from "../../contract/api-error.js";
import { detailsOf } from "./error-details.js";

const BY_STATUS: Record<number, Code> = {
  400: Code.InvalidArgument,
  401: Code.Unauthenticated,
  403: Code.PermissionDenied,
  404: Code.NotFound,
  408: Code.DeadlineExceeded,
  409: Code.FailedPrecondition,
  413: Code.ResourceExhausted,
  429: Code.ResourceExhausted,
  431: Code.ResourceExhausted,
  499: Code.Canceled,
  503: Code.Unavailable,
  504: Code.DeadlineExceeded,
};

const BY_REASON: Partial<Record<ErrorReason, Code>> = {
  ALREADY_EXISTS: Code.AlreadyExists,
  ROUTE_NOT_FOUND: Code.Unimplemented,
};

export function toConnectError(
  error: ApiError,
  requestId: string,
  headers: Record<string, string> = {},
): ConnectError {
  const { reason, status, rpcCode, retryAfter } = error;
  const code = rpcCode ? Code[rpcCode] : (BY_REASON[reason] ?? BY_STATUS[status] ?? Code.Internal);
  const metadata = retryAfter ? { ...headers, "retry-after": String(retryAfter) } : headers;
  const converted = new ConnectError(error.message, code, metadata);
  converted.details = [...(error.rpcDetails ?? detailsOf(error, requestId))];
  return converted;
}

/** Adds Connect's headers or trailers to Node's. */
export function addHeaders(plain: OutgoingHttpHeaders, headers: Headers | undefined): OutgoingHttpHeaders {
  // Connect escapes ":" and "," too, which gRPC does not ask for and grpc-js does not undo.
  for (const [name, value] of headers ?? [])
    plain[name] = name === "grpc-message" ? encodeURI(decodeURIComponent(value)) : value;
  return plain;
}

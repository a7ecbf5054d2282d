import { Code, ConnectError } from "@connectrpc/connect";
import { ErrorDetailSchema } from "../../../gen/panelgate/v1/errors_pb.js";
import type { ErrorReason } from "../../../gen/records.js";
import type { ApiError } from "../../contract/api-error.js";

const BY_STATUS: Record<number, Code> = {
  400: Code.InvalidArgument,
  401: Code.Unauthenticated,
  403: Code.PermissionDenied,
  404: Code.NotFound,
  408: Code.DeadlineExceeded,
  409: Code.Aborted,
  413: Code.ResourceExhausted,
  429: Code.ResourceExhausted,
  431: Code.ResourceExhausted,
  503: Code.Unavailable,
};

const BY_REASON: Partial<Record<ErrorReason, Code>> = {
  ALREADY_EXISTS: Code.AlreadyExists,
  ROUTE_NOT_FOUND: Code.Unimplemented,
};

/** The reply's headers travel as the error's metadata, which is where gRPC clients look after a failure. */
export function toConnectError(
  error: ApiError,
  requestId: string,
  headers: Record<string, string>,
): ConnectError {
  const { reason, details, field, retryAfter } = error;
  const metadata = retryAfter ? { ...headers, "retry-after": String(retryAfter) } : headers;
  const detail = { desc: ErrorDetailSchema, value: { reason, details, field, requestId, retryAfter } };
  return new ConnectError(
    error.message,
    BY_REASON[reason] ?? BY_STATUS[error.status] ?? Code.Internal,
    metadata,
    [detail],
  );
}

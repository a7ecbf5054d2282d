import { STATUS_CODES } from "node:http";
import { ApiError } from "../../contract/api-error.js";
import { READ_ONLY } from "../../core/db/connection.js";
import { isUnavailable } from "../../core/db/database.js";
import { codeOf, messageOf } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import { SECOND } from "../../support/time.js";

const CODES: Record<number, string> = {
  401: "UNAUTHORIZED",
  403: "FORBIDDEN",
  404: "NOT_FOUND",
  409: "CONFLICT",
  413: "PAYLOAD_TOO_LARGE",
  416: "RANGE_NOT_SATISFIABLE",
  429: "TOO_MANY_REQUESTS",
  431: "PAYLOAD_TOO_LARGE",
  500: "INTERNAL_ERROR",
  503: "UNAVAILABLE",
  504: "DEADLINE_EXCEEDED",
};

const quietUntil = new WeakMap<Logger, number>();

/** What the caller is told. The text of an unexpected error goes to the server's log alone. */
export function toApiError(err: unknown, requestId: string, logger: Logger): ApiError {
  if (err instanceof ApiError) return err;
  if (isUnavailable(err)) {
    // Every request fails alike, and a line for each could fill the disk.
    if (performance.now() >= (quietUntil.get(logger) ?? 0)) {
      quietUntil.set(logger, performance.now() + SECOND);
      logger.warn(
        { code: codeOf(err), cause: messageOf(err), request_id: requestId },
        "The database is unavailable",
      );
    }
    const state = codeOf(err) === READ_ONLY ? "is read-only" : "cannot be reached";
    return new ApiError("UNAVAILABLE", `The database ${state}; try again shortly`);
  }
  logger.error({ err, request_id: requestId }, "A request failed");
  if (codeOf(err) === "ENOSPC") return new ApiError("UNAVAILABLE", "The server's disk is full");
  return new ApiError("INTERNAL_ERROR", `The server's log has the cause, under the request id ${requestId}`);
}

export function restErrorBody(error: ApiError, requestId: string): string {
  return JSON.stringify({
    status: "error",
    error: error.title,
    code: CODES[error.status] ?? "BAD_REQUEST",
    details: error.details,
    reason: error.reason,
    message: error.message,
    field: error.field,
    retry_after: error.retryAfter,
    request_id: requestId,
  });
}

/** A whole HTTP/1.1 reply, for a connection that never got as far as a request. */
export function rawErrorReply(error: ApiError, requestId: string): string {
  const body = restErrorBody(error, requestId);
  const head = [
    `HTTP/1.1 ${error.status} ${STATUS_CODES[error.status]}`,
    "Content-Type: application/json",
    `Content-Length: ${Buffer.byteLength(body)}`,
    "Connection: close",
  ];
  return `${head.join("\r\n")}\r\n\r\n${body}`;
}

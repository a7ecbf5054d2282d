import { getOption } from "@bufbuild/protobuf";
import type { Code, ConnectError } from "@connectrpc/connect";
import { ErrorReasonSchema, refusal } from "../../gen/panelgate/v1/errors_pb.js";
import type { ErrorReason } from "../../gen/records.js";
import { spellingOf, valuesOf } from "./enums.js";

const REFUSALS = Object.fromEntries(
  valuesOf(ErrorReasonSchema).map((value) => [spellingOf(value), getOption(value, refusal)]),
) as Record<string, unknown> as Record<ErrorReason, { status: number; error: string }>;

export interface ApiErrorOptions {
  /** Replaces the reason's usual short text. */
  readonly title?: string;
  readonly field?: string;
  readonly retryAfter?: number;
  /** The code on Connect and gRPC, where it is not the reason's usual one. */
  readonly rpcCode?: keyof typeof Code;
  /** Replaces the usual details on Connect and gRPC. */
  readonly rpcDetails?: ConnectError["details"];
}

/** A failure that the caller is told about in full. Any other error is reported without its text. */
export class ApiError extends Error {
  readonly reason: ErrorReason;
  readonly status: number;
  readonly title: string;
  readonly details: string;
  readonly field: string | undefined;
  readonly retryAfter: number | undefined;
  readonly rpcCode: ApiErrorOptions["rpcCode"];
  readonly rpcDetails: ApiErrorOptions["rpcDetails"];

  constructor(reason: ErrorReason, details: string, options: ApiErrorOptions = {}) {
    const { status, error } = REFUSALS[reason];
    const title = options.title ?? error;
    super(`${title}: ${details}`);
    this.reason = reason;
    this.status = status;
    this.title = title;
    this.details = details;
    this.field = options.field;
    this.retryAfter = options.retryAfter;
    this.rpcCode = options.rpcCode;
    this.rpcDetails = options.rpcDetails;
  }
}

/** A 400 that names the field: `invalidField("ttl", "must be at least 60")`. */
export function invalidField(field: string, problem: string): ApiError {
  return new ApiError("INVALID_FIELD", `${field} ${problem}`, { field });
}

/** A 409 for a clash with other work, which a repeat may escape. Any other conflict lasts until its cause is gone. */
export function lostRace(details: string): ApiError {
  return new ApiError("CONFLICT", details, { rpcCode: "Aborted" });
}

/** A caller's text, made safe and short enough to quote back in an error. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…`.toWellFormed() : text);
}

import { getOption } from "@bufbuild/protobuf";
import type { Code, ConnectError } from "@connectrpc/connect";
import { ErrorReasonSchema, refusal } from "../../gen/panelgate/v1/errors_pb.js";
import type { ErrorReason } from "../../gen/records.js";
import { spellingOf, valuesOf } from "./enums.js";
import { showUnseen } from "./unseen.js";

const REFUSALS = Object.fromEntries(
  valuesOf(ErrorReasonSchema).map((value) => [spellingOf(value), getOption(value, refusal)]),
) as Record<string, unknown> as Record<ErrorReason, { status: number; error: string }>;

/** Some clients show only an error's title, and these reasons' own texts say too little. */
const VAGUE: ReadonlySet<ErrorReason> = new Set([
  "MALFORMED_REQUEST",
  "INVALID_FIELD",
  "INVALID_ARCHIVE",
  "NOT_FOUND",
  "ROUTE_NOT_FOUND",
  "ALREADY_EXISTS",
  "CONFLICT",
]);

const MAX_GIST_LENGTH = 60;
const FIRST_CLAUSE = /^(?:"(?:[^"\\]|\\.)*"|(?![;:.] |, (?:not|such as) )[^"])+/;
const ID = /(the id)? [0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}(?!\S)/g;

/** The details' first clause, which names the field or the thing. */
function gistOf(details: string, field: string | undefined): string {
  const start = details.slice(0, 4 * MAX_GIST_LENGTH);
  const clause = (FIRST_CLAUSE.exec(start)?.[0] ?? start).replace(ID, (_, named) => (named ? "this id" : ""));
  if (clause.length <= MAX_GIST_LENGTH) return clause;
  if (field && clause.startsWith(field)) return field;
  return `${clause.slice(0, MAX_GIST_LENGTH).replace(/,? \S*$/, "")}…`.toWellFormed();
}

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
    super(`${options.title ?? error}: ${details}`);
    this.reason = reason;
    this.status = status;
    this.title = options.title ?? (VAGUE.has(reason) ? `${error}: ${gistOf(details, options.field)}` : error);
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
  return JSON.stringify(showUnseen(text.length > 80 ? `${text.slice(0, 80)}…`.toWellFormed() : text));
}

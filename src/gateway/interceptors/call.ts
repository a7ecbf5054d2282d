import type { IncomingHttpHeaders } from "node:http";
import type { Protocol } from "../../../gen/records.js";
import type { UsedNonce } from "../../access/keys/nonces.js";
import type { Endpoint } from "../../contract/endpoints.js";
import type { PlainRecord } from "../../contract/read-request.js";
import type { KnownKey } from "../../core/tenancy/caller.js";
import type { Origin } from "../../core/tenancy/change.js";
import type { StoredBody } from "../../signing/verify.js";
import type { Cancellation } from "../../support/cancellation.js";
import { HOUR } from "../../support/time.js";

/** The bytes that were signed: unframed, inflated, and not yet parsed. A large upload's are on disk. */
export type Body = Uint8Array | StoredBody;

/** How long an upload's body may take. Any other must end while its timestamp is fresh. */
export const MAX_UPLOAD_TIME = HOUR;

export interface Outcome {
  readonly status: number;
  /** Empty for a success. */
  readonly reason: string;
}

/** How a protocol gets from the wire to a request. The stack decides when, and whether, each step runs. */
export interface Codec {
  /** A multipart upload on REST, which classic signing need not cover. */
  readonly isUpload?: boolean;
  readBody(): Body | Promise<Body>;
  /** Adds to `warnings` what it had to ignore. */
  decode(body: Body, warnings: string[]): PlainRecord | Promise<PlainRecord>;
}

/** One request, on any protocol. */
export interface Call {
  readonly id: string;
  readonly receivedAt: number;
  readonly protocol: Protocol;
  readonly method: string;
  /** As received, query included, less the prefix. */
  readonly target: string;
  readonly headers: IncomingHttpHeaders;
  readonly ip: string;
  /** Undefined for a path that matches none, which `codec.decode` then refuses. */
  readonly endpoint: Endpoint | undefined;
  readonly codec: Codec;
  /** Sent with the reply, whether it is a success or a refusal. */
  readonly replyHeaders: Record<string, string>;
  /** Sent after the reply's messages, on the protocols that have trailers. */
  replyTrailers?: Record<string, string>;
  /** What the caller is told beside a success. */
  readonly warnings: string[];
  /** Cancelled when the deadline passes or the caller leaves. */
  readonly cancellation: Cancellation;
  /** Called once the reply has been handed over. */
  readonly onEnd: ((outcome: Outcome) => void)[];

  /** The key that the call names, or null if there is none such. Undefined until it is looked up. */
  key: KnownKey | null | undefined;
  /** Set once the signature over it has been verified. */
  body: Body | undefined;
  /** A write's nonce, until the write's transaction stores it. */
  nonce: UsedNonce | undefined;
  /** With several nodes: the nonce, until the call's one trip to Redis claims it. */
  unsharedNonce?: UsedNonce | undefined;
  chargedAt: number | undefined;
}

/** A call whose signature is right. */
export interface SignedCall extends Call {
  key: KnownKey;
  body: Body;
}

/** Resolves to the handler's record, or to an async iterable of them. */
export type Next<C extends Call = SignedCall> = (call: C) => Promise<object>;

export type Interceptor<C extends Call = SignedCall> = (next: Next<C>) => Next<C>;

/** Node joins a repeated header with commas, so it never looks well formed. */
export function headerOf({ headers }: Pick<Call, "headers">, name: string): string | undefined {
  return headers[name] as string | undefined;
}

export function originOf(call: Call): Origin {
  return {
    ip: call.ip,
    requestId: call.id,
    host: headerOf(call, ":authority") ?? headerOf(call, "host"),
    warnings: call.warnings,
  };
}

import { fromBinary, toJson } from "@bufbuild/protobuf";
import type { Protocol } from "../../../gen/records.js";
import { ApiError, quote } from "../../contract/api-error.js";
import type { Endpoint } from "../../contract/endpoints.js";
import { parseJsonBody } from "../../contract/parse-json.js";
import { type PlainRecord, readRequest } from "../../contract/read-request.js";
import { checkUnknownNames, checkUnknownNumbers } from "../../contract/unknown-fields.js";
import { messageOf } from "../../support/errors.js";
import { type Codec, headerOf } from "../interceptors/call.js";
import type { Exchange } from "../listener/exchange.js";
import { parseQuery } from "./query.js";
import { type BodyLimits, inflated, readFramedBody, readPlainBody } from "./read-body.js";

/** Which of the RPC protocols a request speaks, and how. */
export interface Wire {
  readonly protocol: Protocol;
  /** The content type without its parameters. */
  readonly mediaType: string;
  readonly json: boolean;
  readonly framed: boolean;
}

export function wireOf({ method, headers, target }: Exchange): Wire {
  const mediaType =
    method === "GET"
      ? `application/${/[?&]encoding=(\w+)/.exec(target)?.[1]}`
      : (headers["content-type"] ?? "").replace(/\s*;.*/, "").toLowerCase();
  const protocol = mediaType.startsWith("application/grpc")
    ? mediaType.startsWith("application/grpc-web")
      ? "grpc-web"
      : "grpc"
    : "connect";
  const framed = protocol !== "connect" || mediaType.startsWith("application/connect");
  return { protocol, mediaType, json: mediaType.endsWith("json"), framed };
}

function parseBinary({ rpc }: Endpoint, bytes: Uint8Array, warnings: string[]): PlainRecord {
  if (bytes.length === 0) return {};
  try {
    const message = fromBinary(rpc.input, bytes);
    checkUnknownNumbers(rpc.input, message, warnings);
    return toJson(rpc.input, message) as PlainRecord;
  } catch (error) {
    throw new ApiError(
      "MALFORMED_REQUEST",
      `The message is not a ${rpc.input.typeName} (${messageOf(error)})`,
    );
  }
}

/** A Connect GET has its message in the query, which the signature covers as part of the path. */
function messageInQuery(target: string, limit: number): Promise<Uint8Array> {
  const query = parseQuery(target);
  const message = Buffer.from(
    query.get("message")?.[0] ?? "",
    query.get("base64")?.[0] === "1" ? "base64" : "utf8",
  );
  return inflated(message, query.get("compression")?.[0], limit);
}

const GET_PARAMETERS = new Set(["connect", "encoding", "message", "base64", "compression"]);

function warnOfQuery({ target }: Exchange, warnings: string[]): void {
  if (!target.includes("?")) return;
  for (const [, name = ""] of target.matchAll(/[?&]([^=&]+)[^&]*/g)) {
    if (!GET_PARAMETERS.has(name))
      warnings.push(`The query's ${quote(name)} was ignored: an RPC's fields belong in its message`);
  }
}

export function connectCodec(exchange: Exchange, endpoint: Endpoint, wire: Wire, limits: BodyLimits): Codec {
  const encodingHeader = wire.protocol === "connect" ? "connect-content-encoding" : "grpc-encoding";
  return {
    readBody: () =>
      wire.framed
        ? readFramedBody(exchange, limits, headerOf(exchange, encodingHeader))
        : readPlainBody(exchange, limits),
    async decode(body, warnings) {
      warnOfQuery(exchange, warnings);
      const bytes =
        exchange.method === "GET"
          ? await messageInQuery(exchange.target, limits.bytes)
          : (body as Uint8Array);
      const source = wire.json
        ? parseJsonBody(bytes, exchange.headers["content-type"])
        : parseBinary(endpoint, bytes, warnings);
      if (wire.json) checkUnknownNames(endpoint, source, "protobuf", warnings);
      return readRequest(endpoint, source, "protobuf");
    },
  };
}

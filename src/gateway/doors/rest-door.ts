import { loggablePath } from "../../access/usage/loggable-path.js";
import { ApiError, quote } from "../../contract/api-error.js";
import type { Endpoint } from "../../contract/endpoints.js";
import { withFilePart } from "../../contract/file-part.js";
import { DEFAULT_BODY_LIMIT, MIB } from "../../contract/limits.js";
import { parseJsonBody } from "../../contract/parse-json.js";
import { type PlainRecord, readRequest } from "../../contract/read-request.js";
import { createRoutes, type RouteMatch, type Routes } from "../../contract/routes.js";
import { checkUnknownNames, KNOWN_FIELDS } from "../../contract/unknown-fields.js";
import { listWarnings } from "../../contract/warnings.js";
import { restWriter } from "../../contract/write-reply.js";
import { pathOf } from "../../signing/target.js";
import type { Call, Codec, Outcome } from "../interceptors/call.js";
import { type Exchange, ReceiverLeft } from "../listener/exchange.js";
import { restErrorBody } from "../listener/failure.js";
import { bodyLimitsOf, type Door, type DoorParts, endCall, refusalOf, runCall, startCall } from "./door.js";
import { isMultipart, readForm } from "./multipart.js";
import { fieldsInQuery, percentDecode } from "./query.js";
import { readPlainBody } from "./read-body.js";
import { type OpenDownload, openDownload } from "./rest-download.js";
import { inSlices, isLongList, type List } from "./slices.js";
import { createSpool, type Spool } from "./spool.js";

function noRoute(routes: Routes, call: Call): ApiError {
  const path = quote(loggablePath(call.target));
  const allowed = routes.methodsAt(pathOf(call.target)).sort().join(", ");
  if (!allowed) return new ApiError("ROUTE_NOT_FOUND", `No route has the path ${path}`);
  call.replyHeaders.allow = allowed;
  return new ApiError("METHOD_NOT_ALLOWED", `${path} takes ${allowed}`);
}

/** The path wins over the query, and the query over the body. */
function decode(call: Call, { endpoint, values }: RouteMatch, body: PlainRecord): PlainRecord {
  const source = call.target.includes("?") ? { ...body, ...fieldsInQuery(endpoint, call.target) } : body;
  checkUnknownNames(endpoint, source, "rest", call.warnings);
  for (const [index, field] of endpoint.pathFields.entries())
    source[field.name] = percentDecode(values[index] as string);
  return readRequest(endpoint, source, "rest");
}

function jsonCodec(
  parts: DoorParts,
  routes: Routes,
  exchange: Exchange,
  match: RouteMatch | undefined,
  getCall: () => Call,
): Codec {
  return {
    readBody: () => readPlainBody(exchange, bodyLimitsOf(parts, match?.endpoint)),
    decode(body, warnings) {
      if (!match) throw noRoute(routes, getCall());
      // Clients send {}, [] or null for no body.
      if (!match.endpoint.readsBody && (body as Uint8Array).length > "null".length)
        warnings.push(`The body was ignored: ${match.endpoint.route} takes its fields in the query`);
      const contentType = exchange.headers["content-type"];
      return decode(
        getCall(),
        match,
        match.endpoint.readsBody ? parseJsonBody(body as Uint8Array, contentType) : {},
      );
    },
  };
}

function formCodec(
  parts: DoorParts,
  spool: Spool,
  exchange: Exchange,
  match: RouteMatch,
  getCall: () => Call,
): Codec {
  const { body, headers } = exchange;
  const { multipart, bodyLimitMib } = match.endpoint.rule;
  // A compressed body is signed as it was before, so it is inflated in memory, under the smaller limit.
  const staysInMemory =
    Number(headers["content-length"]) <= DEFAULT_BODY_LIMIT ||
    /gzip|deflate|br/i.test(headers["content-encoding"] ?? "");
  return {
    isUpload: true,
    readBody: () =>
      !body || staysInMemory
        ? readPlainBody(exchange, bodyLimitsOf(parts, match.endpoint))
        : spool(getCall(), body, bodyLimitMib * MIB),
    async decode(signed) {
      const { fields, file, partName } = await readForm(signed, headers["content-type"] as string, multipart);
      if (KNOWN_FIELDS.rest(match.endpoint.rpc.input).has("filename")) fields.filename ||= partName;
      return withFilePart(decode(getCall(), match, fields), file);
    },
  };
}

function envelope({ rpc, rule }: Endpoint, record: object, { warnings }: Call): object {
  const json = restWriter(rpc.output)(record);
  if (rule.bare) return json;
  const listed = warnings.length > 0 ? listWarnings(warnings) : undefined;
  if (json.rows === undefined) return { status: "success", data: json, warnings: listed };
  const { rows, ...beside } = json;
  return { status: "success", data: rows, ...beside, warnings: listed };
}

async function longJson(endpoint: Endpoint, list: List, call: Call): Promise<Buffer> {
  const rows = await inSlices(list, (slice, isFirst) => {
    const json = JSON.stringify(restWriter(endpoint.rpc.output)(slice).rows);
    return Buffer.from((isFirst ? "" : ",") + json.slice(1, -1));
  });
  const around = Buffer.from(JSON.stringify(envelope(endpoint, { ...list, rows: [] }, call)));
  // `data` is the envelope's first list.
  const inside = around.indexOf("[") + 1;
  return Buffer.concat([around.subarray(0, inside), ...rows, around.subarray(inside)]);
}

function sendJson(exchange: Exchange, call: Call, status: number, body: string | Buffer): void {
  call.replyHeaders["content-type"] = "application/json; charset=utf-8";
  exchange.send({ status, headers: call.replyHeaders, body });
}

async function sendDownload(
  parts: DoorParts,
  exchange: Exchange,
  call: Call,
  { status, send }: OpenDownload,
): Promise<void> {
  let outcome: Outcome = { status, reason: "" };
  try {
    await send(exchange);
  } catch (error) {
    // Too late for a refusal: the reply has been cut short, and only the logs can say why.
    if (!(error instanceof ReceiverLeft)) outcome = refusalOf(parts, call, error);
  }
  endCall(call, outcome);
}

export function createRestDoor(parts: DoorParts): Door {
  const routes = createRoutes(parts.endpoints);
  const spool = createSpool(parts);
  return async (exchange, target) => {
    const match = routes.find(exchange.method === "HEAD" ? "GET" : exchange.method, pathOf(target));
    const call: Call = startCall(parts, exchange, {
      target,
      protocol: "rest",
      endpoint: match?.endpoint,
      codec:
        match?.endpoint.rule.multipart && isMultipart(exchange.headers["content-type"])
          ? formCodec(parts, spool, exchange, match, () => call)
          : jsonCodec(parts, routes, exchange, match, () => call),
    });

    let outcome: Outcome;
    let body: string | Buffer;
    try {
      const record = await runCall(parts, call, exchange);
      const { endpoint } = match as RouteMatch;
      if (endpoint.download)
        return await sendDownload(parts, exchange, call, await openDownload(call, record));
      body = isLongList(record)
        ? await longJson(endpoint, record, call)
        : JSON.stringify(envelope(endpoint, record, call));
      outcome = { status: endpoint.successStatus, reason: "" };
    } catch (thrown) {
      const error = refusalOf(parts, call, thrown);
      if (error.retryAfter) call.replyHeaders["retry-after"] = String(error.retryAfter);
      body = restErrorBody(error, call.id);
      outcome = error;
    }
    endCall(call, outcome);
    sendJson(exchange, call, outcome.status, body);
  };
}

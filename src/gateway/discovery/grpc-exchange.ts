import type { ServerHttp2Stream } from "node:http2";
import { PassThrough } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { UniversalServerRequest, UniversalServerResponse } from "@connectrpc/connect/protocol";
import { addHeaders } from "../doors/connect-error.js";
import type { Exchange } from "../listener/exchange.js";

const PROTOCOL_HEADER = /^(content-(type|encoding)$|connect-|grpc-)/;
const UNPARSED = JSON.stringify({ code: "invalid_argument", message: "The message is not valid protobuf" });

const ignore = (): void => {};

/** The exchange as Connect takes it. Once `signal` aborts, reading its body throws the reason. */
export function requestOf(exchange: Exchange, signal: AbortSignal): UniversalServerRequest {
  // A copy, since destroying the request itself would leave no way to answer it.
  const body = new PassThrough().on("error", ignore);
  if (exchange.body) exchange.body.pipe(body);
  else body.end();
  signal.addEventListener("abort", () => body.destroy(signal.reason));

  const headers = Object.entries(exchange.headers).filter(([name]) => PROTOCOL_HEADER.test(name));
  const { httpVersion, method } = exchange;
  return {
    httpVersion,
    method,
    url: "https://panelgate/",
    header: new Headers(headers as string[][]),
    body,
    signal,
  };
}

/** `Exchange.stream` discards whatever is sent once the reply has begun, and reflection still needs it. */
async function sendWhileReading(
  stream: ServerHttp2Stream,
  { status, header, trailer, body }: UniversalServerResponse,
  signal: AbortSignal,
  linger: number,
): Promise<void> {
  // For a caller that reads no more, or goes on sending after the end.
  const cutOff = (): void => void setTimeout(() => stream.destroy(), linger).unref();
  if (signal.aborted) cutOff();
  else signal.addEventListener("abort", cutOff);

  stream.respond(
    { ...Object.fromEntries(header ?? []), ":status": status },
    { waitForTrailers: trailer !== undefined },
  );
  stream.once("wantTrailers", () => stream.sendTrailers(addHeaders({}, trailer)));
  await pipeline(body as AsyncIterable<Uint8Array>, stream);
  stream.unpipe().resume();
}

/** Never rejects: a receiver that leaves is no fault of ours. */
export async function sendResponse(
  exchange: Exchange,
  response: UniversalServerResponse,
  { isDuplex, signal, linger }: { isDuplex: boolean; signal: AbortSignal; linger: number },
): Promise<void> {
  const { status, header = [], trailer, body } = response;
  const headers = Object.fromEntries(header);
  if (!body) return exchange.send({ status, headers, body: "" });
  // Connect reports protobuf that it cannot parse as our fault, and nothing else here fails with a 500.
  if (status === 500)
    return exchange.send({ status: 400, headers: { "content-type": "application/json" }, body: UNPARSED });
  const sending =
    isDuplex && exchange.body
      ? sendWhileReading(exchange.body as ServerHttp2Stream, response, signal, linger)
      : exchange.stream({ status, headers, body, trailers: trailer && (() => addHeaders({}, trailer)) });
  await sending.catch(ignore);
}

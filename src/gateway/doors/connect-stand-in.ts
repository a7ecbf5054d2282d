import type { ContextValues } from "@connectrpc/connect";
import type { UniversalServerRequest } from "@connectrpc/connect/protocol";
import type { Exchange } from "../listener/exchange.js";
import type { Wire } from "./connect-codec.js";

/** The header that lists the compressions which its sender can read. */
export function acceptHeaderOf({ protocol, framed }: Wire): string {
  if (protocol !== "connect") return "grpc-accept-encoding";
  return framed ? "connect-accept-encoding" : "accept-encoding";
}

/** A body that any number of requests can read. */
function bodyOf(bytes: Buffer): AsyncIterable<Uint8Array> {
  return {
    async *[Symbol.asyncIterator]() {
      yield bytes;
    },
  };
}

/** Connect takes a plain body that is already read. */
const EMPTY = { plain: Buffer.alloc(0) as never, framed: bodyOf(Buffer.alloc(5)) };

/**
 * Connect negotiates the protocol and frames the reply. It is given an empty binary message, because the real
 * one must stay unparsed until the stack has verified it, and is then read by the same rules as on REST.
 */
export function standInRequest(
  exchange: Exchange,
  wire: Wire,
  contextValues: ContextValues,
  accepted: string | undefined,
): UniversalServerRequest {
  const isGet = exchange.method === "GET";
  const header = new Headers();
  const type = wire.json ? `${wire.mediaType.slice(0, -"json".length)}proto` : wire.mediaType;
  if (!isGet) header.set("content-type", type);
  if (accepted) header.set(acceptHeaderOf(wire), accepted);
  const query = isGet ? `?encoding=${type.slice("application/".length)}&message=` : "";
  return {
    httpVersion: exchange.httpVersion,
    method: exchange.method,
    url: `https://panelgate/${query}`,
    header,
    body: wire.framed ? EMPTY.framed : EMPTY.plain,
    // Signals are costly. The call has a cancellation of its own, which also keeps its deadline.
    signal: undefined as never,
    contextValues,
  };
}

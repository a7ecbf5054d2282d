import type { Caller } from "./proxy-caller.js";

/** Each with its HTTP status and its number in gRPC. */
const CODES = {
  invalid_argument: [400, 3],
  unauthenticated: [401, 16],
  resource_exhausted: [413, 8],
  unavailable: [503, 14],
} as const;

/** The proxy's own answer to a call, in place of the server's. */
export class ProxyRefusal extends Error {
  readonly code: keyof typeof CODES;

  constructor(code: keyof typeof CODES, message: string) {
    super(message);
    this.code = code;
  }
}

export function refuse(caller: Caller, { code, message: reason }: ProxyRefusal): void {
  if (caller.gone.aborted) return;
  const [status, number] = CODES[code];
  const message = `panelgate proxy: ${reason}`;
  const type = /^application\/grpc(-web)?/i.exec(caller.headers["content-type"] ?? "")?.[0];
  caller.body.resume();
  if (type) {
    const text = message.replace(/[^ -$&-~]+/g, encodeURIComponent);
    caller.respond(200, { "content-type": type, "grpc-status": number, "grpc-message": text }, true);
    return;
  }
  const isHead = caller.method === "HEAD";
  caller.respond(status, { "content-type": "application/json" }, isHead);
  if (isHead) return;
  // Both a REST client and a Connect client find their fields in it.
  caller.reply.write(JSON.stringify({ status: "error", error: message, code, message }));
  caller.end({});
}

import {
  type ClientHttp2Session,
  constants,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
} from "node:http2";
import { Readable } from "node:stream";
import { type Credentials, signingHeaders } from "../signing/signature.js";
import { withoutPrefix } from "../signing/target.js";
import { type Caller, ignore } from "./proxy-caller.js";
import { digestOf, withBody } from "./proxy-held-body.js";
import { ProxyRefusal } from "./proxy-refusal.js";

/** These concern one connection only. */
const HOP = /^(:.*|host|connection|keep-alive|proxy-.*|te|transfer-encoding|upgrade|http2-settings|expect)$/;
/** The proxy's token, and what the proxy alone may say. */
const OWN = /^(authorization|content-length|x-(api-key|timestamp|nonce|signature|forwarded-for))$/;
/** Health and reflection take no signature, and reflection's client awaits answers before it ends its body. */
const UNSIGNED = /^\/grpc\.(health|reflection)\./;

export interface Destination {
  /** The path of the server's URL, with no slash at its end. */
  readonly base: string;
  readonly credentials: Credentials;
  connection(): Promise<ClientHttp2Session>;
}

const without = (headers: IncomingHttpHeaders, ...patterns: RegExp[]): OutgoingHttpHeaders =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !patterns.some((each) => each.test(name))));

/** Resolves when the reply has been passed on or cut short, and rejects if none began. */
function relay(
  caller: Caller,
  session: ClientHttp2Session,
  headers: OutgoingHttpHeaders,
  body: Readable | undefined,
): Promise<void> {
  caller.gone.throwIfAborted();
  const stream = session.request(headers, { endStream: !body, signal: caller.gone }).on("error", ignore);
  body?.on("error", (error) => stream.destroy(error)).pipe(stream);
  let state: "waiting" | "replying" | "done" = "waiting";
  let trailers: OutgoingHttpHeaders = {};

  return new Promise((resolve, reject) => {
    stream.on("trailers", (received) => (trailers = without(received, HOP)));
    stream.on("response", (received, flags) => {
      const isAll = (flags & constants.NGHTTP2_FLAG_END_STREAM) !== 0 || caller.method === "HEAD";
      try {
        caller.respond(Number(received[":status"]), without(received, HOP), isAll);
      } catch (error) {
        return void stream.destroy(error as Error);
      }
      state = isAll ? "done" : "replying";
      if (isAll) stream.resume();
      else stream.pipe(caller.reply, { end: false });
    });
    stream.on("end", () => {
      // A stream that was reset ends too.
      if (state === "replying" && !stream.rstCode) {
        state = "done";
        caller.end(trailers);
      }
      stream.close();
    });
    stream.on("close", () => {
      body?.unpipe(stream).resume();
      if (state === "replying") caller.reply.destroy(new Error("The reply was cut short"));
      if (state !== "waiting") return resolve();
      reject(new ProxyRefusal("unavailable", "The server did not reply, and the call may have run."));
    });
  });
}

/** Passes the call on with its bytes as they came, and a strict signature. */
export async function forward(caller: Caller, { base, credentials, connection }: Destination): Promise<void> {
  const { method, target } = caller;
  if (!target.startsWith("/"))
    throw new ProxyRefusal("invalid_argument", "Call it as the server itself, with a path such as /v1/me.");
  const path = withoutPrefix(target);
  const headers = { ...without(caller.headers, HOP, OWN), ":method": method, ":path": base + path };
  const common = caller.headers.te === "trailers" ? { ...headers, te: "trailers" } : headers;
  if (UNSIGNED.test(path)) return relay(caller, await connection(), common, caller.body);

  return withBody(caller, async (body) => {
    const sha256 = await digestOf(caller, body);
    const session = await connection();
    const signed = { ...common, ...signingHeaders(credentials, { method, path, body: { sha256 } }) };
    if (body.size === 0) return relay(caller, session, signed, undefined);
    const bytes = Readable.from(body.chunks(), { objectMode: false });
    await relay(caller, session, { ...signed, "content-length": body.size }, bytes).finally(() =>
      bytes.destroy(),
    );
  });
}

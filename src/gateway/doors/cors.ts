import { randomUUID } from "node:crypto";
import { CONSOLE_ENDPOINTS } from "../../access/sign-in/endpoints.js";
import { ApiError, quote } from "../../contract/api-error.js";
import { pathOf } from "../../signing/target.js";
import type { Exchange, Reply } from "../listener/exchange.js";
import { restErrorBody } from "../listener/failure.js";

// Another origin must never use the console's cookie. So credentials are never allowed, and the
// headers are a fixed list without the console's own, never an echo of what a page asks for.
const PERMISSIONS = {
  "access-control-allow-methods": "GET, HEAD, POST, PUT, PATCH, DELETE",
  "access-control-allow-headers": [
    "x-api-key, x-timestamp, x-signature, x-nonce, idempotency-key",
    "content-type, content-encoding, range, if-range",
    "connect-protocol-version, connect-timeout-ms, connect-content-encoding, connect-accept-encoding",
    "grpc-timeout, grpc-encoding, grpc-accept-encoding, x-grpc-web, x-user-agent",
  ].join(", "),
  "access-control-max-age": "7200",
};

const CONSOLE_PATHS = new Set(CONSOLE_ENDPOINTS.map(({ rpcPath }) => rpcPath));

/** An origin as browsers spell it; undefined for anything but a scheme, a host and perhaps a port. */
export function parseOrigin(text: string): string | undefined {
  const isOrigin = /^https?:\/\/[^/\\?#@*]+\/?$/i.test(text) && URL.canParse(text);
  return isOrigin ? new URL(text).origin : undefined;
}

export const isPreflight = ({ method, headers }: Exchange): boolean =>
  method === "OPTIONS" && headers["access-control-request-method"] !== undefined;

export interface Cors {
  /** The exchange, with replies that its page may read if its origin is allowed. */
  share(exchange: Exchange, target: string): Exchange;
  answerPreflight(exchange: Exchange, target: string): Promise<void>;
}

export function createCors(allowedOrigins: readonly string[]): Cors {
  const allows = ({ headers: { origin } }: Exchange, target: string): boolean =>
    origin !== undefined && allowedOrigins.includes(origin) && !CONSOLE_PATHS.has(pathOf(target));

  return {
    share(exchange, target) {
      if (!allows(exchange, target)) return exchange;
      function shared<Body>(reply: Reply<Body>): Reply<Body> {
        const headers = {
          ...reply.headers,
          "access-control-allow-origin": exchange.headers.origin,
          "access-control-expose-headers": "*",
          vary: reply.headers.vary ? `${reply.headers.vary}, origin` : "origin",
        };
        return { ...reply, headers };
      }
      return {
        ...exchange,
        send: (reply) => exchange.send(shared(reply)),
        stream: (reply) => exchange.stream(shared(reply)),
      };
    },

    async answerPreflight(exchange, target) {
      if (allows(exchange, target))
        return exchange.send({ status: 204, headers: { ...PERMISSIONS }, body: "" });
      const details = CONSOLE_PATHS.has(pathOf(target))
        ? "Only the console's own page may make this call"
        : `${quote(exchange.headers.origin ?? "")} is not in --allowed-origins`;
      const [error, id] = [new ApiError("NOT_PERMITTED", details), randomUUID()];
      const headers = { "x-request-id": id, "content-type": "application/json; charset=utf-8" };
      exchange.send({ status: error.status, headers, body: restErrorBody(error, id) });
    },
  };
}

import { consoleService } from "../access/sign-in/console-service.js";
import type { Core } from "../core/module.js";
import { withoutPrefix } from "../signing/target.js";
import { createGrpcDoor } from "./discovery/grpc-door.js";
import { createConnectDoor } from "./doors/connect-door.js";
import { createCors, isPreflight } from "./doors/cors.js";
import type { Door, DoorParts } from "./doors/door.js";
import { createPageDoor } from "./doors/page-door.js";
import { createRestDoor } from "./doors/rest-door.js";
import type { Call, Next } from "./interceptors/call.js";
import { handlerOf } from "./interceptors/dispatch.js";
import { createStack, type StackParts } from "./interceptors/stack.js";
import type { Exchange } from "./listener/exchange.js";
import { allRead } from "./listener/turn.js";

type GatewayParts = Core &
  Omit<StackParts & DoorParts, "stack" | "consoleHandlers"> &
  Parameters<typeof consoleService>[0];

/** Serves these endpoints with these handlers, each exchange at the door for its protocol. `around` may watch the stack. */
export function createGateway(
  given: GatewayParts,
  around = (stack: Next<Call>): Next<Call> => stack,
): (exchange: Exchange) => Promise<void> {
  // An RPC without a handler refuses the start, and not its first caller.
  for (const endpoint of given.endpoints) handlerOf(given.handlers, endpoint);
  const parts = {
    ...given,
    stack: around(createStack({ ...given, consoleHandlers: consoleService(given) })),
  };
  const rest = createRestDoor(parts);
  const connect = createConnectDoor(parts);
  const grpcOwn = createGrpcDoor(parts);
  const page = createPageDoor();
  const cors = createCors(parts.settings.allowedOrigins);

  function doorFor(exchange: Exchange, target: string): Door {
    if (isPreflight(exchange)) return cors.answerPreflight;
    if (page.takes(exchange, target)) return page.serve;
    if (grpcOwn.takes(target)) return grpcOwn.serve;
    return connect.takes(exchange, target) ? connect.serve : rest;
  }

  return async (exchange) => {
    await allRead();
    const target = withoutPrefix(exchange.target);
    try {
      await doorFor(exchange, target)(cors.share(exchange, target), target);
    } catch (err) {
      parts.logger.error({ err }, "A reply could not be sent");
      exchange.abort();
    }
  };
}

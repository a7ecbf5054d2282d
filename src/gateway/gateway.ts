import { withoutPrefix } from "../signing/target.js";
import { createGrpcDoor, type GrpcDoorParts } from "./discovery/grpc-door.js";
import { createConnectDoor } from "./doors/connect-door.js";
import type { Door, DoorParts } from "./doors/door.js";
import { createPageDoor } from "./doors/page-door.js";
import { createRestDoor } from "./doors/rest-door.js";
import type { Exchange } from "./listener/exchange.js";
import { allRead } from "./listener/turn.js";

/** Sends each exchange to the door for its protocol. */
export function createDoors(parts: DoorParts & GrpcDoorParts): (exchange: Exchange) => Promise<void> {
  const rest = createRestDoor(parts);
  const connect = createConnectDoor(parts);
  const grpcOwn = createGrpcDoor(parts);
  const page = createPageDoor();

  function doorFor(exchange: Exchange, target: string): Door {
    if (page.takes(exchange, target)) return page.serve;
    if (grpcOwn.takes(target)) return grpcOwn.serve;
    return connect.takes(exchange, target) ? connect.serve : rest;
  }

  return async (exchange) => {
    await allRead();
    const target = withoutPrefix(exchange.target);
    try {
      await doorFor(exchange, target)(exchange, target);
    } catch (err) {
      parts.logger.error({ err }, "A reply could not be sent");
      exchange.abort();
    }
  };
}

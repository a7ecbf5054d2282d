import type { Door } from "../doors/door.js";
import type { GrpcDoorParts } from "./grpc-services.js";

const PATHS = new Set([
  "/grpc.health.v1.Health/Check",
  "/grpc.health.v1.Health/Watch",
  "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
  "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
]);

/** The door to gRPC's own services, health and reflection. They are unsigned, and load on first use. */
export function createGrpcDoor(parts: GrpcDoorParts): { takes(target: string): boolean; serve: Door } {
  const stopping = new AbortController();
  // Registered once the start is over, so that it runs before the drain, which would wait for the streams.
  setImmediate(() => parts.lifecycle.onStop(() => stopping.abort()));

  let services: Promise<Door> | undefined;
  return {
    takes: (target) => PATHS.has(target),
    async serve(exchange, target) {
      services ??= import("./grpc-services.js").then((code) =>
        code.createGrpcServices(parts, stopping.signal),
      );
      return (await services)(exchange, target);
    },
  };
}

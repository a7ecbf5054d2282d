import { setMaxListeners } from "node:events";
import { Code, ConnectError, createConnectRouter } from "@connectrpc/connect";
import type { UniversalHandler } from "@connectrpc/connect/protocol";
import { compressionGzip } from "@connectrpc/connect-node";
import { Health } from "../../../gen/grpc/health/v1/health_pb.js";
import { ServerReflection } from "../../../gen/grpc/reflection/v1/reflection_pb.js";
import { ServerReflection as OlderReflection } from "../../../gen/grpc/reflection/v1alpha/reflection_pb.js";
import type { Core } from "../../core/module.js";
import { clientAddress } from "../../support/addresses.js";
import { HOUR } from "../../support/time.js";
import { refuseForm } from "../doors/connect-refusals.js";
import type { Door, DoorParts } from "../doors/door.js";
import { headerOf } from "../interceptors/call.js";
import { requestOf, sendResponse } from "./grpc-exchange.js";
import { createHealth } from "./grpc-health.js";
import { createReflection } from "./grpc-reflection.js";
import { healthService } from "./health-service.js";

// Anyone may call these services, so every call is bounded.
const MAX_MESSAGE_BYTES = 4096;
export const MAX_STREAMS_PER_ADDRESS = 64;
const WATCH_LIFETIME = HOUR;

export type GrpcDoorParts = Pick<DoorParts, "endpoints" | "clock" | "timeouts" | "settings"> &
  Pick<Core, "db" | "lifecycle">;

function createHandlers(parts: GrpcDoorParts, stopping: AbortSignal): Map<string, UniversalHandler> {
  const services = [
    ...new Set(parts.endpoints.map(({ rpc }) => rpc.parent)),
    Health,
    ServerReflection,
    OlderReflection,
  ];
  const { getHealth } = healthService(parts);
  // An unsigned handler takes no tenant.
  const probe = async (): Promise<unknown> => getHealth({}, undefined as never);
  // Not before it is asked for, so that a node that is only probed does not hold the descriptors.
  let reflect: ReturnType<typeof createReflection> | undefined;
  const serverReflectionInfo: NonNullable<typeof reflect> = (questions) => {
    reflect ??= createReflection(services);
    return reflect(questions);
  };

  const router = createConnectRouter({
    readMaxBytes: MAX_MESSAGE_BYTES,
    acceptCompression: [compressionGzip],
    compressMinBytes: Number.POSITIVE_INFINITY,
  })
    .service(Health, createHealth({ services, probe, stopping }))
    .service(ServerReflection, { serverReflectionInfo })
    .service(OlderReflection, { serverReflectionInfo });
  return new Map(router.handlers.map((handler) => [handler.requestPath, handler]));
}

export function createGrpcServices(parts: GrpcDoorParts, stopping: AbortSignal): Door {
  const { timeouts, settings } = parts;
  const handlers = createHandlers(parts, stopping);
  const streamsByAddress = new Map<string, number>();
  setMaxListeners(0, stopping);

  function countStreams(address: string, change: number): number {
    const count = (streamsByAddress.get(address) ?? 0) + change;
    if (count > 0) streamsByAddress.set(address, count);
    else streamsByAddress.delete(address);
    return count;
  }

  return async (exchange, target) => {
    const handler = handlers.get(target) as UniversalHandler;
    const kind = handler.method.methodKind;
    const address = clientAddress(
      exchange.peer,
      headerOf(exchange, "x-forwarded-for"),
      settings.trustedProxies,
    );

    const call = new AbortController();
    const { signal } = call;
    const request = requestOf(exchange, signal);
    const ending =
      (why: string, code = Code.Unavailable) =>
      (): void =>
        call.abort(new ConnectError(why, code));
    const onStop = ending("The server is stopping");
    const onLeave = ending("The caller has left", Code.Canceled);
    const onTimeout = ending("The call has been open too long; make another");

    // A Watch lasts long, but its request must come as promptly as any other.
    const timers = [
      setTimeout(onTimeout, kind === "server_streaming" ? WATCH_LIFETIME : timeouts.idle),
      setTimeout(
        () => kind === "bidi_streaming" || exchange.body?.readableEnded || onTimeout(),
        timeouts.silence,
      ),
    ];
    stopping.addEventListener("abort", onStop);
    if (stopping.aborted) onStop();
    exchange.onClose(onLeave);
    // A Check is not counted, so that watchers cannot crowd out a load balancer at the same address.
    const weight = kind === "unary" ? 0 : 1;
    if (countStreams(address, weight) > MAX_STREAMS_PER_ADDRESS && weight > 0) {
      ending(`One address may have ${MAX_STREAMS_PER_ADDRESS} streams open`, Code.ResourceExhausted)();
    }

    try {
      const options = { isDuplex: kind === "bidi_streaming", signal, linger: timeouts.linger };
      const response = await handler(request);
      if (response.status === 405 || response.status === 415) refuseForm(exchange, handler, response.status);
      else await sendResponse(exchange, response, options);
    } finally {
      onLeave();
      countStreams(address, -weight);
      timers.forEach(clearTimeout);
      stopping.removeEventListener("abort", onStop);
    }
  };
}

import { setTimeout as sleep } from "node:timers/promises";
import type { DescService } from "@bufbuild/protobuf";
import { Code, ConnectError, type ServiceImpl } from "@connectrpc/connect";
import {
  type Health,
  HealthCheckResponse_ServingStatus as Status,
} from "../../../gen/grpc/health/v1/health_pb.js";
import { quote } from "../../contract/api-error.js";
import { SECOND } from "../../support/time.js";

export interface HealthParts {
  readonly services: readonly DescService[];
  /** Rejects when this node cannot serve. */
  readonly probe: () => Promise<unknown>;
  readonly stopping: AbortSignal;
}

export function createHealth({ services, probe, stopping }: HealthParts): ServiceImpl<typeof Health> {
  const names = new Set(["", ...services.map(({ typeName }) => typeName)]);

  const measure = (): Promise<Status> =>
    probe().then(
      () => Status.SERVING,
      () => Status.NOT_SERVING,
    );

  // However many watch, the database gets one query a second, and none when nobody does.
  let next: Promise<Status> | undefined;
  function nextMeasurement(): Promise<Status> {
    next ??= sleep(SECOND, undefined, { ref: false })
      .then(() => (stopping.aborted ? Status.NOT_SERVING : measure()))
      .finally(() => (next = undefined));
    return next;
  }

  /** Resolves early, to undefined, when the call ends. */
  function nextStatus(signal: AbortSignal): Promise<Status | undefined> {
    return new Promise((resolve) => {
      const onAbort = (): void => resolve(undefined);
      if (signal.aborted) return onAbort();
      signal.addEventListener("abort", onAbort);
      nextMeasurement()
        .then(resolve)
        .finally(() => signal.removeEventListener("abort", onAbort));
    });
  }

  return {
    async check({ service }) {
      if (!names.has(service))
        throw new ConnectError(`This server has no service ${quote(service)}`, Code.NotFound);
      return { status: await measure() };
    },

    async *watch({ service }, { signal }) {
      let told: Status | undefined;
      for (let status: Status | undefined = await measure(); status; status = await nextStatus(signal)) {
        const current = names.has(service) ? status : Status.SERVICE_UNKNOWN;
        if (current !== told) yield { status: current };
        told = current;
      }
      if (stopping.aborted && told === Status.SERVING) yield { status: Status.NOT_SERVING };
      throw signal.reason;
    },
  };
}

import { hostname, release, type, uptime } from "node:os";
import { ManagedServiceSchema } from "../../../gen/panelgate/v1/server_pb.js";
import type { ManagedService } from "../../../gen/records.js";
import { ApiError, quote } from "../../contract/api-error.js";
import type { Core } from "../../core/module.js";
import { type Caller, isAdministrator } from "../../core/tenancy/caller.js";
import type { Change, Subject } from "../../core/tenancy/change.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { pageOf } from "../../core/tenancy/paging.js";
import type { Committed, Tenant } from "../../core/tenancy/tenant.js";
import { messageOf } from "../../support/errors.js";
import { VERSION } from "../../support/version.js";
import { localControl } from "./local-control.js";
import { measureMachine } from "./metrics.js";
import type { ServiceAction, ServiceControl } from "./service-control.js";
import type { ServicesSettings } from "./settings.js";

interface Parts extends Pick<Core, "clock" | "logger" | "tenancy"> {
  readonly settings: ServicesSettings & { readonly dataDir: string };
  /** The agent's, where there is one. */
  readonly serviceControl?: ServiceControl;
}

export const SERVICE: Subject = {
  noun: "service",
  verbs: ["started", "stopped", "restarted", "start_failed", "stop_failed", "restart_failed"],
  schema: ManagedServiceSchema,
  readScope: "services:read",
  nameField: "name",
};

const DONE: Record<ServiceAction, string> = { start: "started", stop: "stopped", restart: "restarted" };

const unknown = (name: string, error: unknown): ManagedService => ({
  name,
  status: "unknown",
  detail: messageOf(error),
});

/** A service has no owner, so its event belongs to whoever acted. */
async function announce(change: Change, verb: string, service: ManagedService): Promise<ManagedService> {
  const row = { ...service, id: service.name, user_id: change.caller.account.id };
  await change.announce(SERVICE, verb, row);
  return service;
}

export function serverService({
  settings,
  clock,
  logger,
  tenancy,
  serviceControl: control = localControl(settings),
}: Parts): Handlers<"ServerService"> {
  const listed = [...new Set(settings.services)];

  /** Only a name from the operator's list, never the caller's text, reaches the manager. */
  function serviceFor({ account, environment }: Caller, wanted: string): string {
    if (!isAdministrator(account.role)) {
      throw new ApiError("NOT_PERMITTED", "Only an administrator may start or stop a service");
    }
    if (environment === "test") throw new ApiError("NOT_FOUND", "A test key sees no services");
    const name =
      listed.find((each) => each === wanted) ??
      listed.find((each) => each.toLowerCase() === wanted.toLowerCase());
    if (name) return name;
    const choices = listed.length > 0 ? listed.join(", ") : "nothing";
    throw new ApiError("NOT_FOUND", `${quote(wanted)} is not in --services, which lists ${choices}`);
  }

  async function act(
    action: ServiceAction,
    wanted: string,
    tenant: Tenant,
  ): Promise<Committed<ManagedService>> {
    const name = serviceFor(tenant.caller, wanted);
    tenant.mustFinish();
    try {
      await control.act(action, name);
    } catch (error) {
      const failed = unknown(name, error);
      return tenant.change(async ({ caller, origin, afterwards }) => {
        // The attempt may have had an effect, so it is audited, in a change that the refusal does not undo.
        afterwards(() =>
          tenancy.forCaller(caller, origin).change((change) => announce(change, `${action}_failed`, failed)),
        );
        throw new ApiError("UNAVAILABLE", `Could not ${action} ${name}: ${failed.detail}`);
      });
    }
    // The action stands, even if its result cannot be read.
    const [service] = await control.describe([name]).catch((error) => [unknown(name, error)]);
    return tenant.change((change) => announce(change, DONE[action], service as ManagedService));
  }

  return {
    getServerStatus: (_, { now }) => ({
      status: "online",
      hostname: hostname(),
      version: VERSION,
      os: `${type()} ${release()}`,
      uptime_seconds: Math.floor(uptime()),
      process_uptime_seconds: Math.floor(process.uptime()),
      server_time: now,
    }),

    getServerMetrics: async () => ({
      ...(await measureMachine(settings.dataDir)),
      measured_at: new Date(clock()),
    }),

    async listServices(request, { caller }) {
      const page = pageOf(caller.environment === "live" ? listed : [], request);
      // The manager's own words name processes and paths.
      const mayReadDetail = isAdministrator(caller.account.role);
      try {
        const rows = page.rows.length > 0 ? await control.describe(page.rows) : [];
        return { ...page, rows: mayReadDetail ? rows : rows.map((row) => ({ ...row, detail: "" })) };
      } catch (err) {
        logger.warn({ err }, "The service manager could not be asked");
        const cause = mayReadDetail ? `: ${messageOf(err)}` : "";
        throw new ApiError("UNAVAILABLE", `Could not ask the service manager${cause}`);
      }
    },

    startService: ({ name }, tenant) => act("start", name, tenant),
    stopService: ({ name }, tenant) => act("stop", name, tenant),
    restartService: ({ name }, tenant) => act("restart", name, tenant),
  };
}

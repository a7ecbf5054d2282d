import { Access } from "../../../gen/panelgate/console/v1/console_pb.js";
import type { Cluster } from "../../access/cluster/cluster.js";
import type { Limiter } from "../../access/keys/limiter.js";
import { accessOf, isConsoleRpc } from "../../access/sign-in/endpoints.js";
import { callerFor } from "../../access/sign-in/person.js";
import { codeRequired, owesCode, resumeSession, type Session } from "../../access/sign-in/sessions.js";
import type { ConsoleHandlers, Visit } from "../../access/sign-in/visit.js";
import { ApiError } from "../../contract/api-error.js";
import type { Endpoint } from "../../contract/endpoints.js";
import type { Core } from "../../core/module.js";
import { SECOND } from "../../support/time.js";
import { type Call, headerOf, type Next, originOf } from "./call.js";
import { createRunner, type DispatchParts } from "./dispatch.js";
import { mayRepeatChange } from "./settle-changes.js";

export interface SignedInParts extends DispatchParts, Pick<Core, "db" | "clock"> {
  readonly consoleHandlers: ConsoleHandlers;
  readonly limiter: Limiter;
  readonly cluster: Cluster | undefined;
  readonly address: { baseUrlFor(host: string | undefined): string };
}

/** Browsers let no other origin send it, since no answer to a preflight allows it. */
const PAGE_HEADER = "x-panelgate-console";

/** Per account, so that the console is no way round the limits of keys. */
const LIMITS = { minute: 300, hour: 10_000 };

/** Without the page's header a cookie counts for nothing, and the call needs a signature. */
export function isFromConsole(call: Call): boolean {
  if (isConsoleRpc(call.endpoint)) return true;
  const hasPageHeader = call.protocol === "connect" && headerOf(call, PAGE_HEADER) !== undefined;
  return hasPageHeader && call.endpoint?.signed === true && headerOf(call, "x-api-key") === undefined;
}

function requireOwnPage(call: Call): void {
  const site = headerOf(call, "sec-fetch-site") ?? "same-origin";
  if (headerOf(call, PAGE_HEADER) === undefined || site !== "same-origin") {
    throw new ApiError("NOT_PERMITTED", "Only the console's own page may make this call");
  }
}

/** The stack for a person: the page, the sign-in, the rate, a recent code, and then the same handlers. */
export function serveConsole(parts: SignedInParts): Next<Call> {
  const { db, limiter, cluster, clock, tenancy } = parts;
  const runHandler = createRunner(parts);

  async function admit(call: Call, access: Access, isCharged = false): Promise<Session> {
    const session = await resumeSession(db, headerOf(call, "cookie") ?? "", clock());
    const retryAfter = isCharged ? 0 : Math.ceil((await limiter.charge(session.id, LIMITS)).wait / SECOND);
    if (retryAfter > 0) {
      throw new ApiError(
        "RATE_LIMIT_EXCEEDED",
        `The console is being used too fast; try again in ${retryAfter} s`,
        { retryAfter },
      );
    }
    if (access === Access.CLEARED && owesCode(session)) throw codeRequired();
    return session;
  }

  return async (call) => {
    const endpoint = call.endpoint as Endpoint;
    const access = accessOf(endpoint);
    if (access !== Access.ANYONE) requireOwnPage(call);
    const needsSession = access === Access.SIGNED_IN || access === Access.CLEARED;
    // A stranger gets no large body read, and a slow body does not outlast a sign-out.
    const isLarge = endpoint.rule.bodyLimitMib > 0;
    if (needsSession && isLarge) await admit(call, access);
    const body = await call.codec.readBody();
    const session = needsSession ? await admit(call, access, isLarge) : undefined;
    const request = await call.codec.decode(body, call.warnings);

    const origin = originOf(call);
    // Signing in is not cancelled: each guess must be counted, and a cookie that was made must be sent.
    if (isConsoleRpc(endpoint)) call.cancellation.close();
    call.cancellation.throwIfCancelled();
    const visit: Visit = {
      ip: call.ip,
      baseUrl: parts.address.baseUrlFor(origin.host),
      setCookie(value) {
        call.replyHeaders["set-cookie"] = value;
      },
      actAs: (person) => tenancy.forCaller(callerFor(person), origin, [], call.cancellation),
      session() {
        if (!session) throw new Error(`${endpoint.rpcPath} declares that it needs no sign-in`);
        return session;
      },
    };
    if (!isConsoleRpc(endpoint)) {
      const reply = runHandler(call, request, visit.actAs(visit.session()));
      return cluster && mayRepeatChange(endpoint) ? reply.finally(cluster.settle) : reply;
    }
    return parts.consoleHandlers[endpoint.rpc.localName as keyof ConsoleHandlers](request as never, visit);
  };
}

import { ApiError } from "../../contract/api-error.js";
import type { Core } from "../../core/module.js";
import type { Change } from "../../core/tenancy/change.js";
import {
  type Authenticator,
  addAuthenticator,
  authenticatorOf,
  newRecoveryCodes,
  removeAuthenticator,
  spendCode,
  updateAuthenticator,
} from "./authenticator.js";
import { codeAllowances, throttled } from "./guesses.js";
import { record } from "./person.js";
import { codeRequired, noteCode } from "./sessions.js";
import { lockActive } from "./sign-in-service.js";
import type { ConsoleHandlers, Visit } from "./visit.js";

type Names = "enterCode" | "startEnrolment" | "confirmEnrolment" | "setHighSecurity" | "removeAuthenticator";

async function lockAuthenticator(
  change: Change,
  { confirmed }: { confirmed: boolean },
): Promise<Authenticator> {
  const authenticator = await authenticatorOf(change);
  if (authenticator?.confirmed === confirmed) return authenticator;
  throw new ApiError(
    "CONFLICT",
    confirmed ? "The account has no authenticator" : "No authenticator is waiting to be confirmed",
  );
}

/** Also with the mode off, so that a stolen cookie cannot swap the authenticator. */
function changeWithRecentCode(
  visit: Visit,
  verb: string,
  work: (change: Change) => Promise<unknown>,
): Promise<object> {
  return visit.actAs(visit.session()).change(async (change) => {
    await lockAuthenticator(change, { confirmed: true });
    if (!visit.session().has_recent_code) throw codeRequired();
    await work(change);
    await record(change, verb);
    return {};
  });
}

export function highSecurityService({
  db,
  vault,
  clock,
}: Pick<Core, "db" | "vault" | "clock">): ConsoleHandlers<Names> {
  function changeWithCode<Reply extends object>(
    visit: Visit,
    { code, confirmed }: { code: string; confirmed: boolean },
    work: (change: Change) => Promise<Reply>,
  ): Promise<Reply> {
    const session = visit.session();
    return throttled(db, codeAllowances(session.id), clock(), () =>
      visit.actAs(session).change(async (change) => {
        await spendCode(change, vault, await lockAuthenticator(change, { confirmed }), code);
        await noteCode(change, session);
        return work(change);
      }),
    );
  }

  return {
    enterCode: ({ code }, visit) => changeWithCode(visit, { code, confirmed: true }, async () => ({})),

    startEnrolment: (_, visit) =>
      visit.actAs(visit.session()).change(async (change) => {
        await lockActive(change);
        if ((await authenticatorOf(change))?.confirmed) {
          throw new ApiError("CONFLICT", "The account has an authenticator; remove it first");
        }
        return addAuthenticator(change, vault, new URL(visit.baseUrl).hostname);
      }),

    confirmEnrolment: ({ code }, visit) =>
      changeWithCode(visit, { code, confirmed: false }, async (change) => {
        const { recovery_codes, recovery_hashes } = newRecoveryCodes();
        await updateAuthenticator(change, { confirmed: true, high_security: true, recovery_hashes });
        await record(change, "authenticator_added");
        return { recovery_codes };
      }),

    setHighSecurity: ({ enabled }, visit) =>
      changeWithRecentCode(visit, enabled ? "high_security_enabled" : "high_security_disabled", (change) =>
        updateAuthenticator(change, { high_security: enabled }),
      ),

    removeAuthenticator: (_, visit) =>
      changeWithRecentCode(visit, "authenticator_removed", (change) =>
        removeAuthenticator(change, change.caller.account.id),
      ),
  };
}

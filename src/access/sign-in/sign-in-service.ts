import { ApiError } from "../../contract/api-error.js";
import { type TurnTaker, turnTaker } from "../../core/fairness/lanes.js";
import type { Core } from "../../core/module.js";
import { hashPassword, type PasswordCost, verifyPassword } from "../../core/secrets/passwords.js";
import { type AccountRow, accounts } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import { highestTierOf } from "../keys/escalation.js";
import { authenticatorOf } from "./authenticator.js";
import { networkOf, passwordAllowances, throttled } from "./guesses.js";
import { holderOfLink, spendLink } from "./links.js";
import { endSession, owesCode, startSession } from "./sessions.js";
import type { ConsoleHandlers, Visit } from "./visit.js";

const wrongPassword = (): ApiError =>
  new ApiError("INVALID_CREDENTIALS", "The username or the password is wrong");

/** Held against a suspension or a new password, which must end every sign-in, this one included. */
export async function lockActive(change: Change, id = change.caller.account.id): Promise<AccountRow> {
  const account = await change.lock(accounts, id);
  if (account.status !== "active")
    throw new ApiError("ACCOUNT_SUSPENDED", `${account.username} is suspended`);
  return account;
}

interface Parts extends Pick<Core, "db" | "clock" | "tenancy"> {
  readonly passwordCost: PasswordCost;
}

export function signInService({
  db,
  clock,
  tenancy,
  passwordCost,
}: Parts): ConsoleHandlers<"signIn" | "signOn" | "setPassword" | "getSession" | "signOut"> {
  /** All who sign in are one family. By account, a stranger could spend its turns, and time would tell its name. */
  const stranger = ({ ip }: Visit): TurnTaker =>
    turnTaker(tenancy.lanes, { lineage: ["", "strangers", networkOf(ip)] });

  async function signIn(username: string, password: string, visit: Visit): Promise<{ cookie: string }> {
    const account = await db
      .selectFrom("accounts")
      .selectAll()
      .where("environment", "=", "live")
      .where(username.includes("@") ? "email" : "username", "=", username)
      .executeTakeFirst();
    // An unknown name takes as long as a wrong password.
    if (!account?.password_hash) await hashPassword(stranger(visit), password, passwordCost);
    if (!account?.password_hash || !(await verifyPassword(stranger(visit), password, account.password_hash)))
      throw wrongPassword();
    return visit.actAs(account).change(async (change) => {
      if ((await lockActive(change)).password_hash !== account.password_hash) throw wrongPassword();
      return { cookie: await startSession(change) };
    });
  }

  return {
    async signIn({ username, password }, visit) {
      const allowances = passwordAllowances(username, visit.ip);
      const { cookie } = await throttled(db, allowances, clock(), () => signIn(username, password, visit));
      visit.setCookie(cookie);
      return {};
    },

    async signOn({ token }, visit) {
      const { cookie } = await visit.actAs(await holderOfLink(db, token)).change(async (change) => {
        await lockActive(change);
        const { key_id } = await spendLink(change, "sign-on", token);
        return { cookie: await startSession(change, key_id) };
      });
      visit.setCookie(cookie);
      return {};
    },

    async setPassword({ token, password }, visit) {
      const holder = await holderOfLink(db, token);
      const password_hash = await hashPassword(stranger(visit), password, passwordCost);
      const { cookie } = await visit.actAs(holder).change(async (change) => {
        await lockActive(change);
        await spendLink(change, "password", token);
        await change.update(accounts, holder.id, { password_hash }, "password_changed");
        return { cookie: await startSession(change) };
      });
      visit.setCookie(cookie);
      return {};
    },

    async getSession(_, visit) {
      const session = visit.session();
      const tenant = visit.actAs(session);
      const authenticator = await authenticatorOf(tenant);
      return {
        ...session,
        user_id: session.id,
        highest_tier: highestTierOf(tenant.caller),
        enrolled: authenticator?.confirmed ?? false,
        code_required: owesCode(session),
        recovery_codes_left: authenticator?.recovery_hashes.length ?? 0,
      };
    },

    async signOut(_, visit) {
      const session = visit.session();
      const { cookie } = await visit
        .actAs(session)
        .change(async (change) => ({ cookie: await endSession(change, session) }));
      visit.setCookie(cookie);
      return {};
    },
  };
}

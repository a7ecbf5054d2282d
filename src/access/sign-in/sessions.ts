import { sql } from "kysely";
import { ApiError } from "../../contract/api-error.js";
import type { Db } from "../../core/db/database.js";
import type { Change } from "../../core/tenancy/change.js";
import { HOUR, MINUTE, SECOND } from "../../support/time.js";
import { keepNewest } from "./keep-newest.js";
import { type Person, record } from "./person.js";
import { hashToken, newToken } from "./tokens.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    console_sessions: {
      token_hash: Buffer;
      user_id: string;
      key_id: string | null;
      code_entered_at: Date | null;
      last_seen_at: Date;
      created_at: Date;
    };
  }
}

export const LIFETIME = 12 * HOUR;
const IDLE_LIMIT = HOUR;
const CODE_LASTS = 15 * MINUTE;

// The prefix makes browsers refuse a cookie of this name from a tenant's site on a neighbouring host.
const COOKIE = "__Host-panelgate";
const COOKIE_VALUE = new RegExp(`(?:^|; *)${COOKIE}=([\\w-]+)`);

export interface Session extends Person {
  readonly token_hash: Buffer;
  readonly high_security: boolean;
  readonly has_recent_code: boolean;
}

const cookie = (token: string, maxAge: number): string =>
  `${COOKIE}=${token}; Max-Age=${maxAge / SECOND}; Path=/; Secure; HttpOnly; SameSite=Strict`;

/** Signs the change's caller in, for as long as any key that vouched for that can. Returns the value for Set-Cookie. */
export async function startSession(change: Change, key_id: string | null = null): Promise<string> {
  const token = newToken();
  const { now, caller } = change;
  await change.unfiltered
    .insertInto("console_sessions")
    .values({
      token_hash: hashToken(token),
      user_id: caller.account.id,
      key_id,
      created_at: now,
      last_seen_at: now,
    })
    .execute();
  await keepNewest(change, "console_sessions", caller.account.id);
  await record(change, "signed_in");
  return cookie(token, LIFETIME);
}

/** Returns the value for Set-Cookie. */
export async function endSession({ unfiltered }: Change, { token_hash }: Session): Promise<string> {
  await unfiltered.deleteFrom("console_sessions").where("token_hash", "=", token_hash).execute();
  return cookie("", 0);
}

export function noteCode({ unfiltered, now }: Change, { token_hash }: Session): Promise<unknown> {
  return unfiltered
    .updateTable("console_sessions")
    .set({ code_entered_at: now })
    .where("token_hash", "=", token_hash)
    .execute();
}

/** The sign-in that the cookies name. Read anew each time, so that its end holds at once on every node. */
export async function resumeSession(db: Db, cookies: string, now: number): Promise<Session> {
  const token = COOKIE_VALUE.exec(cookies)?.[1];
  if (!token) throw new ApiError("SIGN_IN_REQUIRED", "Sign in to the console");
  const { rows } = await sql<Session>`
    update console_sessions set last_seen_at = ${new Date(now)}
    from accounts left join authenticators using (id)
    where token_hash = ${hashToken(token)} and id = user_id and status = 'active'
      and console_sessions.created_at > ${new Date(now - LIFETIME)} and last_seen_at > ${new Date(now - IDLE_LIMIT)}
    returning id, username, role, lineage, environment, token_hash,
      coalesce(high_security, false) as high_security,
      coalesce(code_entered_at > ${new Date(now - CODE_LASTS)}, false) as has_recent_code
  `.execute(db);
  if (!rows[0]) throw new ApiError("SIGN_IN_REQUIRED", "The sign-in has ended; sign in again");
  return rows[0];
}

export const owesCode = (session: Session): boolean => session.high_security && !session.has_recent_code;

export const codeRequired = (): ApiError =>
  new ApiError("CODE_REQUIRED", "Enter a code from your authenticator, or a recovery code");

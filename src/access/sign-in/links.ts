import type { Selectable } from "kysely";
import { ApiError } from "../../contract/api-error.js";
import type { Db } from "../../core/db/database.js";
import type { Tables } from "../../core/db/tables.js";
import type { Change } from "../../core/tenancy/change.js";
import { DAY, MINUTE, SECOND } from "../../support/time.js";
import { keepNewest } from "./keep-newest.js";
import { type Person, record } from "./person.js";
import { hashToken, newToken } from "./tokens.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    console_links: {
      token_hash: Buffer;
      purpose: "sign-on" | "password" | "pair";
      user_id: string;
      key_id: string | null;
      scopes: string[];
      expires_at: Date;
    };
  }
}

type Link = Selectable<Tables["console_links"]>;
export type Purpose = Link["purpose"];

const LINK_LIFETIMES: Readonly<Record<Purpose, number>> = {
  "sign-on": 5 * MINUTE,
  pair: 5 * MINUTE,
  password: DAY,
};

const spent = (): ApiError =>
  new ApiError("INVALID_CREDENTIALS", "This link has been used, or has expired; ask for a new one");

/** Makes a single-use link. Its token is in the fragment, which no proxy, log or link preview sees. */
export async function issueLink(
  change: Change,
  baseUrl: string,
  { purpose, user_id, scopes = [] }: Pick<Link, "purpose" | "user_id"> & { scopes?: string[] },
): Promise<{ url: string; expires_in: number }> {
  const db = change.unfiltered;
  // A billing page may be open in two tabs, so only sign-on links stand side by side.
  if (purpose !== "sign-on") {
    await db
      .deleteFrom("console_links")
      .where("user_id", "=", user_id)
      .where("purpose", "=", purpose)
      .execute();
  }
  const token = newToken();
  const expires_at = new Date(change.now.getTime() + LINK_LIFETIMES[purpose]);
  const key_id = change.caller.key?.row.id;
  await db
    .insertInto("console_links")
    .values({ token_hash: hashToken(token), purpose, user_id, key_id, scopes, expires_at })
    .execute();
  await keepNewest(change, "console_links", user_id);
  await record(change, "link_issued", user_id);
  return {
    url: `${baseUrl.replace(/\/+$/, "")}/#/${purpose}/${token}`,
    expires_in: LINK_LIFETIMES[purpose] / SECOND,
  };
}

/** Whose link this is. Only `spendLink` proves that it is still good. */
export function holderOfLink(db: Db, token: string): Promise<Person> {
  return db
    .selectFrom("console_links")
    .innerJoin("accounts", "accounts.id", "console_links.user_id")
    .select(["id", "username", "role", "lineage", "environment"])
    .where("token_hash", "=", hashToken(token))
    .executeTakeFirstOrThrow(spent);
}

export function spendLink({ unfiltered, now }: Change, purpose: Purpose, token: string): Promise<Link> {
  return unfiltered
    .deleteFrom("console_links")
    .where("token_hash", "=", hashToken(token))
    .where("purpose", "=", purpose)
    .where("expires_at", ">", now)
    .returningAll()
    .executeTakeFirstOrThrow(spent);
}

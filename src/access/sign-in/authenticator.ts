import { randomBytes } from "node:crypto";
import type { Generated, Selectable } from "kysely";
import { Secret, TOTP } from "otpauth";
import { ApiError } from "../../contract/api-error.js";
import type { Tables } from "../../core/db/tables.js";
import type { SealedFor, Vault } from "../../core/secrets/vault.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { hashToken } from "./tokens.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    authenticators: {
      id: string;
      secret_sealed: Buffer;
      confirmed: Generated<boolean>;
      high_security: Generated<boolean>;
      last_step: Generated<number>;
      recovery_hashes: Generated<string[]>;
    };
  }
}

export type Authenticator = Selectable<Tables["authenticators"]>;

const RECOVERY_CODES = 10;

const sealedFor = (id: string): SealedFor => ({ table: "authenticators", id });
const bare = (code: string): string => code.replace(/[\s-]/g, "").toLowerCase();
const hashCode = (code: string): string => hashToken(bare(code)).toString("hex");

/** The caller's, confirmed or not. Within a change it is locked, so that a code is taken once. */
export function authenticatorOf({ unfiltered, caller }: Reader): Promise<Authenticator | undefined> {
  return unfiltered
    .selectFrom("authenticators")
    .selectAll()
    .where("id", "=", caller.account.id)
    .forUpdate()
    .executeTakeFirst();
}

export function updateAuthenticator(
  { unfiltered, caller }: Change,
  values: Partial<Authenticator>,
): Promise<unknown> {
  return unfiltered.updateTable("authenticators").set(values).where("id", "=", caller.account.id).execute();
}

export function removeAuthenticator({ unfiltered }: Change, id: string): Promise<unknown> {
  return unfiltered.deleteFrom("authenticators").where("id", "=", id).execute();
}

/** Replaces any that the caller has with an unconfirmed one. */
export async function addAuthenticator(
  change: Change,
  vault: Vault,
  host: string,
): Promise<{ secret: string; uri: string }> {
  const { id, username } = change.caller.account;
  const totp = new TOTP({ issuer: "Panelgate", label: `${username}@${host}`, secret: new Secret() });
  const secret = totp.secret.base32;
  await removeAuthenticator(change, id);
  await change.unfiltered
    .insertInto("authenticators")
    .values({ id, secret_sealed: vault.seal(secret, sealedFor(id)) })
    .execute();
  return { secret, uri: totp.toString() };
}

export function newRecoveryCodes(): { recovery_codes: string[]; recovery_hashes: string[] } {
  const recovery_codes = Array.from({ length: RECOVERY_CODES }, () =>
    randomBytes(10)
      .toString("hex")
      .replace(/.{5}(?!$)/g, "$&-"),
  );
  return { recovery_codes, recovery_hashes: recovery_codes.map(hashCode) };
}

/** Takes a code from the present time step or one beside it, or a recovery code. Neither works again. */
export async function spendCode(
  change: Change,
  vault: Vault,
  stored: Authenticator,
  code: string,
): Promise<unknown> {
  const recovery_hashes = stored.recovery_hashes.filter((hash) => hash !== hashCode(code));
  if (recovery_hashes.length < stored.recovery_hashes.length)
    return updateAuthenticator(change, { recovery_hashes });

  const totp = new TOTP({ secret: vault.open(stored.secret_sealed, sealedFor(stored.id)) });
  const timestamp = change.now.getTime();
  const drift = /^\d{6}$/.test(bare(code))
    ? totp.validate({ token: bare(code), timestamp, window: 1 })
    : null;
  if (drift === null)
    throw new ApiError("INVALID_CREDENTIALS", "That code is wrong; check the time on your device");
  const last_step = totp.counter({ timestamp }) + drift;
  if (last_step <= stored.last_step)
    throw new ApiError("INVALID_CREDENTIALS", "That code has been used; wait for the next one");
  return updateAuthenticator(change, { last_step });
}

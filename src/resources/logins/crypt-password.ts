import { randomBytes } from "node:crypto";
import { invalidField } from "../../contract/api-error.js";
import type { TurnTaker } from "../../core/fairness/lanes.js";
import { scryptInTurn } from "../../core/secrets/passwords.js";

const COST = { ln: 15, r: 8, p: 1 };
const SALT_BYTES = 18;
/** crypt(3) fails on more. */
const MAX_PASSWORD_BYTES = 511;
const DIGITS = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

/** crypt(3) writes numbers in base 64, lowest digit first. */
function encodeNumber(value: number, bits: number): string {
  return Array.from({ length: Math.ceil(bits / 6) }, (_, place) => DIGITS[(value >> (6 * place)) & 63]).join(
    "",
  );
}

function encodeBytes(bytes: Buffer): string {
  let text = "";
  for (let start = 0; start < bytes.length; start += 3) {
    const length = Math.min(3, bytes.length - start);
    text += encodeNumber(bytes.readUIntLE(start, length), 8 * length);
  }
  return text;
}

const PREFIX = `$7$${encodeNumber(COST.ln, 6)}${encodeNumber(COST.r, 30)}${encodeNumber(COST.p, 30)}`;
const SALT_AND_HASH = /^[./\dA-Za-z]{24}\$[./\dA-Za-z]{43}$/;

/** Takes only what `cryptPassword` makes. A daemon would obey any other scheme, or any cost. */
export function readCryptHash(hash: unknown): string {
  if (typeof hash === "string" && hash.startsWith(PREFIX) && SALT_AND_HASH.test(hash.slice(PREFIX.length)))
    return hash;
  throw invalidField(
    "password_hash",
    `must be an scrypt hash of the usual cost, which starts with ${PREFIX}`,
  );
}

/**
 * An scrypt hash in crypt(3)'s `$7$` form, which Dovecot and ProFTPD verify through libxcrypt. The
 * password is not normalised, since they hash the bytes that a client sends.
 */
export async function cryptPassword(taker: TurnTaker, password: string, field: string): Promise<string> {
  if (Buffer.byteLength(password) > MAX_PASSWORD_BYTES) {
    throw invalidField(field, `must have ${MAX_PASSWORD_BYTES} bytes at most, or no login could be checked`);
  }
  const salt = encodeBytes(randomBytes(SALT_BYTES));
  const hash = await scryptInTurn(taker, password, salt, COST);
  return `${PREFIX}${salt}$${encodeBytes(hash)}`;
}

import { randomBytes, type ScryptOptions, scrypt } from "node:crypto";
import { promisify } from "node:util";
import { invalidField } from "../../contract/api-error.js";

const derive = promisify<string, string, number, ScryptOptions, Buffer>(scrypt);

const COST = { ln: 15, r: 8, p: 1 };
const SALT_BYTES = 18;
const HASH_BYTES = 32;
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
export async function cryptPassword(password: string, field: string): Promise<string> {
  if (Buffer.byteLength(password) > MAX_PASSWORD_BYTES) {
    throw invalidField(field, `must have ${MAX_PASSWORD_BYTES} bytes at most, or no login could be checked`);
  }
  const { ln, r, p } = COST;
  const salt = encodeBytes(randomBytes(SALT_BYTES));
  const hash = await derive(password, salt, HASH_BYTES, { N: 2 ** ln, r, p, maxmem: 256 * r * 2 ** ln });
  return `${PREFIX}${salt}$${encodeBytes(hash)}`;
}

import { randomBytes, type ScryptOptions, scrypt, timingSafeEqual } from "node:crypto";
import { promisify } from "node:util";
import type { TurnTaker } from "../fairness/lanes.js";

const derive = promisify<string, Buffer | string, number, ScryptOptions, Buffer>(scrypt);

export interface PasswordCost {
  readonly ln: number;
  readonly r: number;
  readonly p: number;
}

export const PASSWORD_COST: PasswordCost = { ln: 15, r: 8, p: 1 };
const HASH_BYTES = 32;
const FORMAT = /^\$scrypt\$ln=(\d+),r=(\d+),p=(\d+)\$([^$]+)\$([^$]+)$/;

/** The one way to scrypt, so that no password is hashed out of turn. */
export function scryptInTurn(
  taker: TurnTaker,
  password: string,
  salt: Buffer | string,
  { ln, r, p }: PasswordCost,
): Promise<Buffer> {
  const options = { N: 2 ** ln, r, p, maxmem: 256 * r * 2 ** ln };
  return taker.inTurn("passwords", () => derive(password, salt, HASH_BYTES, options));
}

function hash(taker: TurnTaker, password: string, salt: Buffer, cost: PasswordCost): Promise<Buffer> {
  // Keyboards differ in how they compose accents.
  return scryptInTurn(taker, password.normalize("NFC"), salt, cost);
}

/** A PHC string, which carries its cost so that a later release can raise it. */
export async function hashPassword(taker: TurnTaker, password: string, cost: PasswordCost): Promise<string> {
  const salt = randomBytes(16);
  const encoded = [salt, await hash(taker, password, salt, cost)].map((bytes) =>
    bytes.toString("base64").replace(/=+$/, ""),
  );
  return `$scrypt$ln=${cost.ln},r=${cost.r},p=${cost.p}$${encoded.join("$")}`;
}

export async function verifyPassword(taker: TurnTaker, password: string, stored: string): Promise<boolean> {
  const [, ln, r, p, salt, expected] = FORMAT.exec(stored) ?? [];
  if (!salt || !expected) return false;
  const actual = await hash(taker, password, Buffer.from(salt, "base64"), {
    ln: Number(ln),
    r: Number(r),
    p: Number(p),
  });
  return timingSafeEqual(actual, Buffer.from(expected, "base64"));
}

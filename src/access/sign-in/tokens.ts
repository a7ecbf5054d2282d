import { createHash, randomBytes } from "node:crypto";

export const newToken = (): string => randomBytes(24).toString("base64url");

/** Tokens are random enough for a plain hash, and the database holds nothing else of them. */
export const hashToken = (token: string): Buffer => createHash("sha256").update(token).digest();

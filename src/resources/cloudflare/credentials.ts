import { randomUUID } from "node:crypto";
import { ApiError, invalidField } from "../../contract/api-error.js";
import type { Vault } from "../../core/secrets/vault.js";
import { lockOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { type CredentialsRow, credentials } from "./store.js";

async function findOwn(reader: Reader): Promise<CredentialsRow | undefined> {
  if (reader.caller.environment === "test")
    throw new ApiError("CONFLICT", "Test keys never reach Cloudflare; use a live key");
  const [row] = await reader.all(credentials, { user_id: reader.caller.account.id });
  return row;
}

/** Only ever the caller's own: a token reaches zones that have nothing to do with this server. */
export async function ownCredentials(reader: Reader): Promise<CredentialsRow> {
  const row = await findOwn(reader);
  if (row) return row;
  throw new ApiError(
    "CONFLICT",
    "This account has no Cloudflare token; PUT /v1/cloudflare/credentials stores one",
  );
}

const GLOBAL_KEY = /^(cfk_.*|[0-9a-f]{37,45})$/i;
const NOT_A_TOKEN = "is a Global API Key; create an API token at Cloudflare instead";

export async function ownToken(reader: Reader, vault: Vault): Promise<string> {
  const { id, token_sealed } = await ownCredentials(reader);
  const token = vault.open(token_sealed, { table: credentials.table, id });
  // An earlier release let some of them in.
  if (GLOBAL_KEY.test(token)) throw new ApiError("CONFLICT", `What is stored ${NOT_A_TOKEN}`);
  return token;
}

/** Not a pattern in the proto, whose error would quote the token. */
function readToken(text: string): string {
  const token = text.replace(/^Bearer\s+/i, "");
  if (!/^[\w.~+/=-]+$/.test(token))
    throw invalidField("api_token", "must be the token alone, without spaces or quotes");
  if (GLOBAL_KEY.test(token)) throw invalidField("api_token", NOT_A_TOKEN);
  return token;
}

export async function storeToken(change: Change, vault: Vault, text: string): Promise<CredentialsRow> {
  const owner = await lockOwner(change, undefined);
  const old = await findOwn(change);
  const id = old?.id ?? randomUUID();
  const token_sealed = vault.seal(readToken(text), { table: credentials.table, id });
  const values = { token_sealed, updated_at: change.now };
  return old
    ? change.update(credentials, id, values)
    : change.insert(credentials, { ...values, id, user_id: owner.id });
}

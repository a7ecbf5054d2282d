import { randomUUID } from "node:crypto";
import { mintKey } from "../access/keys/store.js";
import {
  type CredentialVariables,
  credentialsFileIn,
  writeCredentialsFile,
} from "../client/credentials-file.js";
import { FULL_ACCESS } from "../contract/scopes.js";
import type { Core } from "../core/module.js";
import type { Change } from "../core/tenancy/change.js";

interface Parts extends Pick<Core, "db" | "vault" | "tenancy"> {
  readonly settings: { readonly dataDir: string };
}

export type Address = Pick<CredentialVariables, "PANELGATE_URL" | "PANELGATE_CA_FILE">;

/** The file is written before the commit, so that a crash cannot leave a key that nobody has. */
async function mint(
  parts: Parts,
  change: Change,
  name: string,
  address: Address,
): Promise<CredentialVariables> {
  const { api_key, api_secret } = await mintKey(change, parts.vault, {
    name,
    user_id: change.caller.account.id,
    environment: "live",
    scopes: [FULL_ACCESS],
    rate_limit_tier: "enterprise",
    ip_whitelist: [],
    expires_at: null,
    require_nonce: false,
    domain_ids: [],
    dns_records: [],
  });
  const variables = {
    PANELGATE_URL: address.PANELGATE_URL,
    PANELGATE_API_KEY: api_key,
    PANELGATE_API_SECRET: api_secret,
    PANELGATE_CA_FILE: address.PANELGATE_CA_FILE,
  };
  await writeCredentialsFile(credentialsFileIn(parts.settings.dataDir), variables);
  return variables;
}

/** Makes a key with full access for ROOT, and puts it in the data folder's credentials.env. */
export async function mintRootKey(
  parts: Parts,
  name: string,
  address: Address,
): Promise<CredentialVariables> {
  const system = await parts.tenancy.forSystem("live");
  return system.change((change) => mint(parts, change, name, address));
}

/** Gives a new database ROOT, the default plans and the first key. Undefined if it has them already. */
export async function setUpRoot(parts: Parts, address: Address): Promise<CredentialVariables | undefined> {
  if (await parts.db.selectFrom("accounts").select("id").where("role", "=", "ROOT").executeTakeFirst())
    return undefined;
  const id = randomUUID();
  const system = await parts.tenancy.forSystem("live", id);
  return system.change(async (change) => {
    // Directly: these are where an installation starts from, and not changes to it.
    const root = { id, role: "ROOT", username: "root", email: "root@panelgate.invalid" } as const;
    // Billing modules show these two as the account's limits, and expect a number above zero.
    const limits = { disk_quota_mb: 10_240, monthly_bandwidth_mb: 102_400 };
    const plan = { user_id: id, name: "default", slug: "default", ...limits };
    await change.unfiltered
      .insertInto("accounts")
      .values({ ...root, lineage: [id], environment: "live" })
      .execute();
    await change.unfiltered
      .insertInto("plans")
      .values([
        { ...plan, environment: "live" },
        { ...plan, environment: "test" },
      ])
      .execute();
    return mint(parts, change, "First root key", address);
  });
}

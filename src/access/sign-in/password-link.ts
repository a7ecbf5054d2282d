import { accounts } from "../../core/tenancy/accounts.js";
import type { Tenancy } from "../../core/tenancy/tenant.js";
import { OperatorError } from "../../support/errors.js";
import { removeAuthenticator } from "./authenticator.js";
import { issueLink } from "./links.js";
import { record } from "./person.js";

export interface PasswordLinkRequest {
  readonly username: string;
  /** For someone who has lost both the authenticator and the recovery codes. */
  readonly removeAuthenticator?: boolean | undefined;
}

/** For whoever holds the data folder: a link at which an account's password is set. */
export async function issuePasswordLink(
  tenancy: Tenancy,
  baseUrl: string,
  request: PasswordLinkRequest,
): Promise<string> {
  const system = await tenancy.forSystem("live");
  const { url } = await system.change(async (change) => {
    const [account] = await change.all(accounts, { username: request.username.toLowerCase() });
    if (!account) throw new OperatorError(`No account is called ${JSON.stringify(request.username)}.`);
    if (request.removeAuthenticator) {
      await removeAuthenticator(change, account.id);
      await record(change, "authenticator_removed", account.id);
    }
    return issueLink(change, baseUrl, { purpose: "password", user_id: account.id });
  });
  return url;
}

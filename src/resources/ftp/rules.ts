import { invalidField, quote } from "../../contract/api-error.js";
import { cleanDomainName } from "../../contract/names.js";
import type { TurnTaker } from "../../core/fairness/lanes.js";
import { type AccountRow, lockOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { pathInHome } from "../accounts/home-path.js";
import { type DomainRow, domains, lockDomain } from "../domains/store.js";
import { cryptPassword } from "../logins/crypt-password.js";
import type { SharedName } from "../logins/shared-names.js";
import { ftpAccounts } from "./store.js";

/** Names that FTP servers and clients give a meaning of their own. */
const RESERVED = new Set(["root", "anonymous", "ftp"]);

export const FTP_NAME: SharedName = { resource: ftpAccounts, indexed: "ftp_username", maxLength: 128 };

export interface Place {
  readonly owner: AccountRow;
  readonly domain?: DomainRow | undefined;
}

/** The owner that a request names, itself or through its domain. */
export async function lockPlace(
  change: Change,
  userId: string | undefined,
  domainId: string | undefined,
): Promise<Place> {
  if (!domainId) return { owner: await lockOwner(change, userId) };
  if (userId) {
    const [owner, domain] = [await lockOwner(change, userId), await change.get(domains, domainId)];
    if (domain.user_id !== owner.id) throw invalidField("domain_id", `must be a domain of ${owner.username}`);
  }
  return lockDomain(change, domainId);
}

/** The name as it is stored. Nobody takes a login at another account's domain. */
export async function loginName(reader: Reader, owner: AccountRow, wanted: string): Promise<string> {
  if (RESERVED.has(wanted))
    throw invalidField("ftp_username", `cannot be ${quote(wanted)}, which is reserved`);
  const [name, suffix] = wanted.split("@");
  if (suffix === undefined) return wanted;
  const domain_name = cleanDomainName(suffix);
  if (!domain_name || (await reader.count(domains, { user_id: owner.id, domain_name })) === 0) {
    throw invalidField("ftp_username", `may have after its @ only a domain of ${owner.username}`);
  }
  return `${name}@${domain_name}`;
}

/** Billing modules write a folder as a login at the home sees it: `/`, `/example.com` or `/public_html`. */
export async function folderOf(reader: Reader, { owner, domain }: Place, wanted: string): Promise<string> {
  const [start, first = "", ...rest] = wanted.split("/");
  const inHome = (path: string): string => pathInHome(owner, path, "home_directory");
  if (start !== "" || [first, ...rest].includes("..")) return inHome(wanted);
  if (first === "public_html") return inHome([domain?.document_root ?? first, ...rest].join("/"));
  const isSite =
    first.includes(".") && (await reader.count(domains, { user_id: owner.id, domain_name: first })) > 0;
  return inHome(isSite || wanted === "/" ? `.${wanted}` : wanted);
}

export function hashFtpPassword(taker: TurnTaker, password: string, field: string): Promise<string> {
  if (/[\r\n]/.test(password))
    throw invalidField(field, "must be one line, since FTP cannot send a line break");
  return cryptPassword(taker, password, field);
}

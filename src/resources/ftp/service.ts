import type { CreateFtpAccountRequest, Status } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import { accounts, getOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import type { RowOf } from "../../core/tenancy/resource.js";
import { assertMayLift } from "../../core/tenancy/suspension.js";
import { domains } from "../domains/store.js";
import { assertNameFree, type Naming, newName } from "../logins/shared-names.js";
import { updateAccess } from "../logins/update-access.js";
import { assertFeature, assertRoom } from "../plans/limits.js";
import { FTP_NAME, folderOf, hashFtpPassword, lockPlace, loginName } from "./rules.js";
import { ftpAccounts } from "./store.js";

export async function addFtpAccount(
  change: Change,
  { user_id, domain_id, ftp_username, home_directory, quota_mb }: Omit<CreateFtpAccountRequest, "password">,
  password_hash: string,
  naming: Naming,
): Promise<RowOf<typeof ftpAccounts>> {
  const { owner, domain } = await lockPlace(change, user_id, domain_id);
  await assertFeature(change, owner, "ftp_access_enabled");
  await assertRoom(change, owner, "max_ftp_accounts");
  const name = await loginName(change, owner, newName(naming, FTP_NAME, owner, ftp_username, "ftp_username"));
  await assertNameFree(change, FTP_NAME, owner, name);
  return change.insert(ftpAccounts, {
    user_id: owner.id,
    domain_id: domain?.id ?? null,
    ftp_username: name,
    home_directory: await folderOf(
      change,
      { owner, domain },
      home_directory || (domain?.document_root ?? "."),
    ),
    password_hash,
    quota_mb,
  });
}

async function setStatus(
  change: Change,
  id: string,
  status: Status,
  reason = "",
): Promise<RowOf<typeof ftpAccounts>> {
  await updateAccess(change, ftpAccounts, await change.lock(ftpAccounts, id), { status, reason });
  return change.get(ftpAccounts, id);
}

export function ftpService({
  events,
  settings,
}: {
  events: Events;
  settings: Naming;
}): Handlers<"FtpService"> {
  events.on(domains, "deleted", ({ row }, change) => change.deleteAll(ftpAccounts, { domain_id: row.id }));
  events.on(accounts, "deleted", ({ row }, change) => change.deleteAll(ftpAccounts, { user_id: row.id }));
  // Here, so that deleting its domain is no way round a login's suspension.
  events.on(ftpAccounts, "deleted", ({ row }, change) => assertMayLift(change.caller, row));

  return {
    async createFtpAccount({ password, ...request }, tenant) {
      const password_hash = await hashFtpPassword(tenant, password, "password");
      return tenant.change((change) => addFtpAccount(change, request, password_hash, settings));
    },

    listFtpAccounts: ({ user_id, domain_id, ...paging }, tenant) =>
      tenant.list(ftpAccounts, paging, { user_id, domain_id }),

    getFtpAccount: ({ id }, tenant) => tenant.get(ftpAccounts, id),

    async updateFtpAccount({ id, ftp_username, password, home_directory, quota_mb, status, reason }, tenant) {
      const password_hash = password && (await hashFtpPassword(tenant, password, "password"));
      return tenant.change(async (change) => {
        const login = await change.lock(ftpAccounts, id);
        if (ftp_username && ftp_username !== login.ftp_username) {
          throw invalidField("ftp_username", "cannot be changed");
        }
        const owner = await getOwner(change, login.user_id);
        const domain = login.domain_id ? await change.get(domains, login.domain_id) : undefined;
        const folder = home_directory ? await folderOf(change, { owner, domain }, home_directory) : undefined;
        await updateAccess(change, ftpAccounts, login, { password_hash, status, reason });
        return change.update(ftpAccounts, id, { home_directory: folder, quota_mb });
      });
    },

    suspendFtpAccount: ({ id, reason }, tenant) =>
      tenant.change((change) => setStatus(change, id, "suspended", reason)),

    unsuspendFtpAccount: ({ id }, tenant) => tenant.change((change) => setStatus(change, id, "active")),

    deleteFtpAccount: ({ id }, tenant) => tenant.change((change) => change.delete(ftpAccounts, id)),

    async changeFtpAccountPassword({ id, new_password }, tenant) {
      const password_hash = await hashFtpPassword(tenant, new_password, "new_password");
      return tenant.change((change) => change.update(ftpAccounts, id, { password_hash }, "password_changed"));
    },
  };
}

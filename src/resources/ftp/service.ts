import type { CreateFtpAccountRequest } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import { accounts, getOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import type { RowOf } from "../../core/tenancy/resource.js";
import { assertMayLift } from "../../core/tenancy/suspension.js";
import { domains } from "../domains/store.js";
import { updateAccess } from "../logins/update-access.js";
import { assertFeature, assertRoom } from "../plans/limits.js";
import { folderOf, hashFtpPassword, lockPlace, loginName } from "./rules.js";
import { ftpAccounts } from "./store.js";

export async function addFtpAccount(
  change: Change,
  { user_id, domain_id, ftp_username, home_directory, quota_mb }: Omit<CreateFtpAccountRequest, "password">,
  password_hash: string,
): Promise<RowOf<typeof ftpAccounts>> {
  const { owner, domain } = await lockPlace(change, user_id, domain_id);
  await assertFeature(change, owner, "ftp_access_enabled");
  await assertRoom(change, owner, "max_ftp_accounts");
  return change.insert(ftpAccounts, {
    user_id: owner.id,
    domain_id: domain?.id ?? null,
    ftp_username: await loginName(change, owner, ftp_username),
    home_directory: await folderOf(change, owner, home_directory || (domain?.document_root ?? ".")),
    password_hash,
    quota_mb,
  });
}

export function ftpService({ events }: { events: Events }): Handlers<"FtpService"> {
  events.on(domains, "deleted", ({ row }, change) => change.deleteAll(ftpAccounts, { domain_id: row.id }));
  events.on(accounts, "deleted", ({ row }, change) => change.deleteAll(ftpAccounts, { user_id: row.id }));
  // Here, so that deleting its domain is no way round a login's suspension.
  events.on(ftpAccounts, "deleted", ({ row }, change) => assertMayLift(change.caller, row));

  return {
    async createFtpAccount({ password, ...request }, tenant) {
      const password_hash = await hashFtpPassword(tenant, password, "password");
      return tenant.change((change) => addFtpAccount(change, request, password_hash));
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
        const folder = home_directory ? await folderOf(change, owner, home_directory) : undefined;
        await updateAccess(change, ftpAccounts, login, { password_hash, status, reason });
        return change.update(ftpAccounts, id, { home_directory: folder, quota_mb });
      });
    },

    deleteFtpAccount: ({ id }, tenant) => tenant.change((change) => change.delete(ftpAccounts, id)),

    async changeFtpAccountPassword({ id, new_password }, tenant) {
      const password_hash = await hashFtpPassword(tenant, new_password, "new_password");
      return tenant.change((change) => change.update(ftpAccounts, id, { password_hash }, "password_changed"));
    },
  };
}

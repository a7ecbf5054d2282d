import { sql } from "kysely";
import { FtpAccountSchema } from "../../../gen/panelgate/v1/ftp_pb.js";
import type { OwnedColumns, ProvisioningColumns } from "../../core/db/columns.js";
import { defineResource, LIFE } from "../../core/tenancy/resource.js";
import { SUSPENSION } from "../../core/tenancy/suspension.js";
import type { LoginColumns } from "../logins/update-access.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    ftp_accounts: OwnedColumns &
      ProvisioningColumns &
      LoginColumns & {
        domain_id: string | null;
        ftp_username: string;
        home_directory: string;
      };
  }
}

export const ftpAccounts = defineResource({
  table: "ftp_accounts",
  noun: "ftp_account",
  verbs: [...LIFE, ...SUSPENSION, "password_changed"],
  schema: FtpAccountSchema,
  readScope: "ftp:read",
  nameField: "ftp_username",
  ceiling: { most: 10_000, per: "user_id" },
  computed: () => ({ username: sql<string>`ftp_username` }),
  conflicts: { ftp_accounts_name: "An FTP login on the server has this name; choose another" },
});

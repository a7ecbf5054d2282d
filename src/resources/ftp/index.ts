import type { Module } from "../../core/module.js";
import { siteRowsOf } from "../domains/site-rows.js";
import { ftpImporter } from "./imports.js";
import { loginName } from "./rules.js";
import { ftpService } from "./service.js";
import { ftpAccounts } from "./store.js";

export const ftpModule = {
  announces: [ftpAccounts],
  backup: [
    siteRowsOf(ftpAccounts, {
      imports: ftpImporter,
      limit: "max_ftp_accounts",
      feature: "ftp_access_enabled",
      // A password may have been changed because it leaked.
      updatesAllBut: ["password_hash"],
      check: ({ change, owner }, row) => loginName(change, owner, row.ftp_username),
    }),
  ],
  services: { FtpService: ftpService },
} satisfies Module;

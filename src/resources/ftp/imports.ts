import { asRequest } from "../../contract/as-request.js";
import type { ImporterOf } from "../domains/importer.js";
import { readCryptHash } from "../logins/crypt-password.js";
import { addFtpAccount } from "./service.js";

export const ftpImporter: ImporterOf<"ftp_accounts"> = {
  moved: ({ home_directory }, { rehome }) => ({ home_directory: rehome(home_directory) }),
  add: ({ change, domain }, { ftp_username, home_directory, quota_mb, password_hash }) =>
    addFtpAccount(
      change,
      asRequest("FtpService", "createFtpAccount", {
        domain_id: domain.id,
        ftp_username,
        home_directory,
        quota_mb,
      }),
      readCryptHash(password_hash),
      // Its users know it by the name that it has.
      { prefixNames: false },
    ),
};

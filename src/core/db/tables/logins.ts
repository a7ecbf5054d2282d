import type { Generated } from "kysely";
import type { MysqlRole } from "../../../../gen/records.js";
import type { OwnedColumns, ProvisioningColumns, SuspensionColumns } from "../columns.js";

interface OfDomain extends OwnedColumns, ProvisioningColumns {
  domain_id: string;
}

interface LoginColumns extends SuspensionColumns {
  password_hash: string;
  quota_mb: Generated<number>;
}

interface MysqlUsers extends OfDomain {
  database_id: string;
  username: string;
  role: MysqlRole;
  is_primary: boolean;
  password_hash_sealed: Buffer;
}

interface FtpAccounts extends OwnedColumns, ProvisioningColumns, LoginColumns {
  domain_id: string | null;
  ftp_username: string;
  home_directory: string;
}

export interface LoginTables {
  databases: OfDomain & { database_name: string };
  mysql_users: MysqlUsers;
  email_accounts: OfDomain & LoginColumns & { email: string };
  email_usage: { email: string; environment: Generated<"live">; bytes: number; messages: number };
  email_forwarders: OfDomain & { source: string; destination: string };
  ftp_accounts: FtpAccounts;
}

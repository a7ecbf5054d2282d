import type { Generated } from "kysely";
import type { Status } from "../../../gen/records.js";
import type { SuspensionColumns } from "../../core/db/columns.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Resource, Row } from "../../core/tenancy/resource.js";
import { lifting, suspension } from "../../core/tenancy/suspension.js";

export interface LoginColumns extends SuspensionColumns {
  password_hash: string;
  quota_mb: Generated<number>;
}

type LoginTable = "email_accounts" | "ftp_accounts";

interface Access {
  readonly password_hash?: string | undefined;
  readonly status?: Status | undefined;
  readonly reason?: string;
}

/** Sets a mailbox's or an FTP login's password and status, each announced under its own verb. */
export async function updateAccess(
  change: Change,
  resource: Resource<LoginTable>,
  login: Row<LoginTable, object>,
  { password_hash, status, reason = "" }: Access,
): Promise<void> {
  const { id } = login;
  if (password_hash) await change.update(resource, id, { password_hash }, "password_changed");
  if (status === "active") await change.update(resource, id, lifting(change.caller, login), "unsuspended");
  if (status === "suspended") {
    await change.update(resource, id, suspension(change.caller, login, reason), "suspended");
  }
}

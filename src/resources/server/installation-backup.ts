import { InstallationBackupSchema } from "../../../gen/panelgate/v1/server_pb.js";
import type { InstallationBackup } from "../../../gen/records.js";
import type { Subject } from "../../core/tenancy/change.js";
import type { Tenancy } from "../../core/tenancy/tenant.js";

export const INSTALLATION_BACKUP: Subject = {
  noun: "installation_backup",
  verbs: ["completed", "failed"],
  schema: InstallationBackupSchema,
  readScope: "server:read",
  nameField: "filename",
};

/** The event is ROOT's, so that only its webhooks hear it. */
export async function announceBackup(tenancy: Tenancy, backup: InstallationBackup): Promise<void> {
  const system = await tenancy.forSystem("live");
  const { id } = system.caller.account;
  const row = { ...backup, id, user_id: id };
  await system.change(async (change) => {
    await change.announce(INSTALLATION_BACKUP, backup.error ? "failed" : "completed", row);
    return {};
  });
}

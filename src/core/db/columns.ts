import type { Generated } from "kysely";
import type { Environment, Provisioning, Role, Status } from "../../../gen/records.js";

/** What every resource's table has. */
export interface ResourceColumns {
  id: Generated<string>;
  environment: Environment;
  created_at: Generated<Date>;
}

export interface OwnedColumns extends ResourceColumns {
  user_id: string;
}

export interface SuspensionColumns {
  status: Generated<Status>;
  suspension_reason: Generated<string>;
  suspended_by_role: Role | null;
}

/** For a resource that a daemon serves. */
export interface ProvisioningColumns {
  provisioning: Generated<Provisioning>;
  provisioning_error: Generated<string>;
}

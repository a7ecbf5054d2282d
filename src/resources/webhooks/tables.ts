import type { Generated } from "kysely";
import type { WebhookDelivery, WebhookDeliveryStatus } from "../../../gen/records.js";
import type { OwnedColumns } from "../../core/db/columns.js";
import type { Reach } from "../../core/tenancy/reach.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    webhooks: OwnedColumns &
      Reach & {
        key_id: string | null;
        scopes: string[];
        name: string;
        url: string;
        events: string[];
        active: boolean;
        secret_sealed: Buffer;
        previous_secret_sealed: Buffer | null;
        grace_ends_at: Date | null;
      };
    webhook_deliveries: Reach & {
      id: Generated<string>;
      seq: Generated<number>;
      webhook_id: string;
      event: string;
      read_scope: string;
      payload: WebhookDelivery["payload"];
      status: Generated<WebhookDeliveryStatus>;
      attempts: Generated<number>;
      response_status: number | null;
      response_body: Generated<string>;
      response_time_ms: number | null;
      error: Generated<string>;
      last_attempt_at: Date | null;
      next_attempt_at: Date | null;
      created_at: Date;
    };
    key_expiry_notices: { key_id: string; expires_at: Date };
  }
}

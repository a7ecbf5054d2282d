import type { Generated } from "kysely";
import type { WebhookDelivery, WebhookDeliveryStatus } from "../../../../gen/records.js";
import type { OwnedColumns } from "../columns.js";

interface Webhooks extends OwnedColumns {
  key_id: string | null;
  scopes: string[];
  name: string;
  url: string;
  events: string[];
  active: boolean;
  secret_sealed: Buffer;
}

interface WebhookDeliveries {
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
}

interface CloudflareCredentials extends OwnedColumns {
  token_sealed: Buffer;
  updated_at: Date;
}

export interface IntegrationTables {
  webhooks: Webhooks;
  webhook_deliveries: WebhookDeliveries;
  key_expiry_notices: { key_id: string; expires_at: Date };
  cloudflare_credentials: CloudflareCredentials;
  cloudflare_security_levels: { user_id: string; zone_id: string; level: string };
}

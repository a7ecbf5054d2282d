import type { Generated } from "kysely";
import type { Environment, PlanSettings, Protocol, Role, Tier, WebServer } from "../../../../gen/records.js";
import type { OwnedColumns, ProvisioningColumns, ResourceColumns, SuspensionColumns } from "../columns.js";

interface Accounts extends ResourceColumns, SuspensionColumns {
  parent_id: string | null;
  lineage: string[];
  role: Role;
  username: string;
  email: string;
  full_name: Generated<string>;
  password_hash: string | null;
  plan_id: string | null;
}

type PlanSettingColumns = {
  -readonly [Name in keyof PlanSettings]-?: Generated<Required<PlanSettings>[Name]>;
};

interface Plans extends OwnedColumns, PlanSettingColumns {
  name: string;
  slug: string;
}

interface Domains extends OwnedColumns, SuspensionColumns, ProvisioningColumns {
  domain_name: string;
  document_root: string;
  php_version: Generated<string>;
  web_server: Generated<WebServer>;
  ssl_enabled: Generated<boolean>;
}

interface ApiKeys extends OwnedColumns {
  name: string;
  description: Generated<string>;
  key_hash: Buffer;
  key_prefix: string;
  secret_sealed: Buffer;
  previous_secret_sealed: Buffer | null;
  grace_ends_at: Date | null;
  scopes: string[];
  rate_limit_tier: Tier;
  ip_whitelist: string[];
  require_nonce: boolean;
  expires_at: Date | null;
  revoked_at: Date | null;
  revoked_reason: Generated<string>;
  last_used_at: Date | null;
  last_used_ip: string | null;
  request_count: Generated<number>;
  paired: Generated<boolean>;
}

interface RequestLogs {
  seq: Generated<number>;
  key_id: string;
  request_id: string;
  created_at: Date;
  charged_at: Date | null;
  response_time_ms: number;
  status_code: number;
  reason: string;
  protocol: Protocol;
  method: string;
  path: string;
  route: string;
  ip: string;
}

interface RollUp {
  bucket: Date;
  route: string;
  status_code: number;
  reason: string;
  requests: number;
  logged: number;
  total_ms: number;
}

interface AuditEvents extends OwnedColumns {
  seq: Generated<number>;
  lineage: string[];
  action: string;
  resource_type: string;
  resource_id: string;
  resource_name: string;
  changes: object;
  actor_key_id: string | null;
  actor_user_id: string;
  actor_username: string;
  ip: string;
  request_id: string | null;
  environment: Environment;
}

export interface CoreTables {
  accounts: Accounts;
  plans: Plans;
  domains: Domains;
  api_keys: ApiKeys;
  write_nonces: { key_id: string; nonce: string; expires_at: Date };
  idempotent_replies: {
    id: string;
    key_id: string;
    idempotency_key: string;
    reply_sealed: Buffer;
    created_at: Date;
  };
  request_logs: RequestLogs;
  usage_pending: RollUp & { key_id: string | null };
  usage_outcomes: RollUp & { key_id: string; span: number };
  usage_totals: RollUp & { span: number };
  audit_events: AuditEvents;
}

import type { ColumnType, Generated } from "kysely";
import type { CertificateOrderStatus, CertificateSource, Environment } from "../../../../gen/records.js";
import type { OwnedColumns, ProvisioningColumns } from "../columns.js";

interface Certificates extends OwnedColumns, ProvisioningColumns {
  domain_id: string;
  source: CertificateSource;
  full_chain: string;
  private_key_sealed: Buffer;
  issuer: string;
  names: string[];
  fingerprint: string;
  valid_from: Date;
  expires_at: Date;
  renews_at: Date | null;
}

interface CertificateOrders extends OwnedColumns {
  domain_id: string;
  status: Generated<CertificateOrderStatus>;
  names: string[];
  required_names: string[];
  skipped_names: Generated<string[]>;
  error: Generated<string>;
}

interface BandwidthUsage {
  id: Generated<string>;
  environment: Generated<Environment>;
  user_id: string;
  domain_id: string | null;
  month: string;
  bytes: number;
  requests: number;
}

interface AccessLogPositions {
  domain_id: string;
  host: string;
  version: number;
  bookmarks: ColumnType<unknown, string, string>;
}

export interface MachineTables {
  certificates: Certificates;
  certificate_orders: CertificateOrders;
  acme_accounts: { id: string; directory: string; private_key_sealed: Buffer };
  acme_challenges: { order_id: string; token: string; answer: string };
  bandwidth_usage: BandwidthUsage;
  access_log_positions: AccessLogPositions;
}

import type { Generated } from "kysely";
import type { DnsRecordType, RedirectType } from "../../../../gen/records.js";
import type { OwnedColumns, ProvisioningColumns } from "../columns.js";

interface DomainColumns extends OwnedColumns {
  domain_id: string;
}

interface Subdomains extends DomainColumns, ProvisioningColumns {
  subdomain_name: string;
  full_name: string;
  document_root: string;
  php_version: string;
  ssl_enabled: Generated<boolean>;
}

interface PhpOverrides extends DomainColumns {
  memory_limit: number | null;
  max_execution_time: number | null;
  upload_max_filesize: number | null;
  post_max_size: number | null;
}

interface Redirects extends DomainColumns, ProvisioningColumns {
  source_path: string;
  destination_url: string;
  redirect_type: Generated<RedirectType>;
}

interface CronJobs extends DomainColumns, ProvisioningColumns {
  task_name: string;
  command: string;
  minute: string;
  hour: string;
  day_of_month: string;
  month: string;
  day_of_week: string;
  enabled: Generated<boolean>;
}

interface DnsZones extends DomainColumns, ProvisioningColumns {
  number: Generated<number>;
  serial: Generated<number>;
}

interface DnsRecords extends DomainColumns, ProvisioningColumns {
  subdomain_id: string | null;
  type: DnsRecordType;
  name: string;
  full_name: string;
  content: string;
  served_content: string;
  ttl: number;
  priority: number | null;
}

export interface SiteTables {
  subdomains: Subdomains;
  php_overrides: PhpOverrides;
  redirects: Redirects;
  cron_jobs: CronJobs;
  dns_zones: DnsZones;
  dns_records: DnsRecords;
}

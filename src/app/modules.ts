import { keyService } from "../access/keys/service.js";
import { signOnService } from "../access/sign-in/sign-on-service.js";
import { usageService } from "../access/usage/service.js";
import type { AllHandlers } from "../core/tenancy/handlers.js";
import { healthService } from "../gateway/discovery/health-service.js";
import { discoveryService } from "../gateway/discovery/service.js";
import { accountStatsService } from "../resources/account-stats/service.js";
import { accountService } from "../resources/accounts/service.js";
import { backupService } from "../resources/backups/service.js";
import { startBackupWork } from "../resources/backups/work.js";
import { bandwidthService } from "../resources/bandwidth/service.js";
import { cloudflareService } from "../resources/cloudflare/service.js";
import { cronJobService } from "../resources/cron-jobs/service.js";
import { databaseService } from "../resources/databases/service.js";
import { mysqlUserService } from "../resources/databases/user-service.js";
import { dnsService } from "../resources/dns/service.js";
import { domainService } from "../resources/domains/service.js";
import { emailService } from "../resources/email/service.js";
import { createHomeAccess } from "../resources/files/access.js";
import { diskUsageService } from "../resources/files/disk-usage.js";
import { fileService } from "../resources/files/service.js";
import { makeDocumentRoots, removeHomesWithAccounts } from "../resources/files/upkeep.js";
import { ftpService } from "../resources/ftp/service.js";
import { licenseService } from "../resources/license/service.js";
import { phpService } from "../resources/php/service.js";
import { planService } from "../resources/plans/service.js";
import { redirectService } from "../resources/redirects/service.js";
import { serverService } from "../resources/server/service.js";
import { sslService } from "../resources/ssl/service.js";
import { subdomainService } from "../resources/subdomains/service.js";
import { startCourier } from "../resources/webhooks/courier.js";
import { watchExpiringKeys } from "../resources/webhooks/expiring-keys.js";
import { webhookService } from "../resources/webhooks/service.js";
import type { Parts } from "./wiring.js";

/** Every service, with its background work. They hear of each other's changes in this order. */
export async function createHandlers(parts: Parts): Promise<AllHandlers> {
  makeDocumentRoots(parts);
  removeHomesWithAccounts(parts);
  const homeAccess = createHomeAccess(parts);
  const deliveries = startCourier(parts);
  watchExpiringKeys(parts, deliveries);

  return {
    HealthService: healthService(parts),
    DiscoveryService: discoveryService(parts.address.publicUrl),
    KeyService: keyService(parts),
    UsageService: usageService(parts),
    PlanService: planService(parts),
    AccountService: accountService(parts),
    AccountStatsService: accountStatsService(),
    SignOnService: signOnService(parts),
    DomainService: domainService(parts),
    DnsService: dnsService(parts),
    SubdomainService: subdomainService(parts),
    PhpService: phpService(parts),
    RedirectService: redirectService(parts),
    CronJobService: cronJobService(parts),
    DatabaseService: databaseService(parts),
    MysqlUserService: mysqlUserService(parts),
    EmailService: emailService(parts),
    FtpService: ftpService(parts),
    FileService: fileService(homeAccess),
    DiskUsageService: diskUsageService(homeAccess),
    BackupService: backupService(parts, await startBackupWork(parts)),
    WebhookService: webhookService(parts, deliveries),
    CloudflareService: cloudflareService(parts),
    ServerService: serverService(parts, parts.serviceControl),
    SslService: await sslService(parts),
    BandwidthService: bandwidthService(parts),
    LicenseService: licenseService(parts),
  };
}

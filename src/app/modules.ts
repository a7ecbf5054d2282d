import { keysModule } from "../access/keys/index.js";
import { signInModule } from "../access/sign-in/index.js";
import { usageModule } from "../access/usage/index.js";
import { discoveryModule } from "../gateway/discovery/index.js";
import { hostModule } from "../host/index.js";
import { accountStatsModule } from "../resources/account-stats/index.js";
import { accountsModule } from "../resources/accounts/index.js";
import { autorespondersModule } from "../resources/autoresponders/index.js";
import { backupImportsModule } from "../resources/backup-imports/index.js";
import { backupSchedulesModule } from "../resources/backup-schedules/index.js";
import { backupsModule } from "../resources/backups/index.js";
import { bandwidthModule } from "../resources/bandwidth/index.js";
import { cloudflareModule } from "../resources/cloudflare/index.js";
import { cronJobsModule } from "../resources/cron-jobs/index.js";
import { databasesModule } from "../resources/databases/index.js";
import { dnsModule } from "../resources/dns/index.js";
import { domainsModule } from "../resources/domains/index.js";
import { emailModule } from "../resources/email/index.js";
import { filesModule } from "../resources/files/index.js";
import { ftpModule } from "../resources/ftp/index.js";
import { licenseModule } from "../resources/license/index.js";
import { phpModule } from "../resources/php/index.js";
import { plansModule } from "../resources/plans/index.js";
import { redirectsModule } from "../resources/redirects/index.js";
import { serverModule } from "../resources/server/index.js";
import { siteLogsModule } from "../resources/site-logs/index.js";
import { sslModule } from "../resources/ssl/index.js";
import { subdomainsModule } from "../resources/subdomains/index.js";
import { webhooksModule } from "../resources/webhooks/index.js";

/** Each comes after those that it builds on. They hear of changes, and are restored, in this order. */
export const MODULES = [
  discoveryModule,
  keysModule,
  usageModule,
  signInModule,
  plansModule,
  accountsModule,
  domainsModule,
  subdomainsModule,
  phpModule,
  redirectsModule,
  cronJobsModule,
  dnsModule,
  databasesModule,
  emailModule,
  autorespondersModule,
  ftpModule,
  filesModule,
  backupsModule,
  backupSchedulesModule,
  backupImportsModule,
  webhooksModule,
  cloudflareModule,
  sslModule,
  bandwidthModule,
  siteLogsModule,
  serverModule,
  accountStatsModule,
  licenseModule,
  hostModule,
];

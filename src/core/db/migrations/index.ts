import core from "./0001-core.js";
import usage from "./0002-usage.js";
import jobs from "./0003-jobs.js";
import sites from "./0004-sites.js";
import logins from "./0005-logins.js";
import backups from "./0006-backups.js";
import integrations from "./0007-integrations.js";
import machine from "./0008-machine.js";
import console from "./0009-console.js";
import hosting from "./0010-hosting.js";
import operations from "./0011-operations.js";
import cluster from "./0012-cluster.js";
import mailDns from "./0013-mail-dns.js";
import ftpMariadb from "./0014-ftp-mariadb.js";
import restoreLosses from "./0015-restore-losses.js";
import backupCopies from "./0016-backup-copies.js";
import backupSchedules from "./0017-backup-schedules.js";
import acme from "./0018-acme.js";
import backupImports from "./0019-backup-imports.js";
import jobShares from "./0020-job-shares.js";
import boundKeys from "./0021-bound-keys.js";
import accountLimits from "./0022-account-limits.js";
import httpsAndSecrets from "./0023-https-and-secrets.js";
import shelves from "./0024-shelves.js";
import mailDelivery from "./0025-mail-delivery.js";
import oneSerial from "./0026-one-serial.js";
import cronRuns from "./0027-cron-runs.js";
import diskUse from "./0028-disk-use.js";

/** The SQL of each migration, by name. A released one is never edited. */
export const MIGRATIONS: Readonly<Record<string, string>> = {
  "0001-core": core,
  "0002-usage": usage,
  "0003-jobs": jobs,
  "0004-sites": sites,
  "0005-logins": logins,
  "0006-backups": backups,
  "0007-integrations": integrations,
  "0008-machine": machine,
  "0009-console": console,
  "0010-hosting": hosting,
  "0011-operations": operations,
  "0012-cluster": cluster,
  "0013-mail-dns": mailDns,
  "0014-ftp-mariadb": ftpMariadb,
  "0015-restore-losses": restoreLosses,
  "0016-backup-copies": backupCopies,
  "0017-backup-schedules": backupSchedules,
  "0018-acme": acme,
  "0019-backup-imports": backupImports,
  "0020-job-shares": jobShares,
  "0021-bound-keys": boundKeys,
  "0022-account-limits": accountLimits,
  "0023-https-and-secrets": httpsAndSecrets,
  "0024-shelves": shelves,
  "0025-mail-delivery": mailDelivery,
  "0026-one-serial": oneSerial,
  "0027-cron-runs": cronRuns,
  "0028-disk-use": diskUse,
};

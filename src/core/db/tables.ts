import type { BackupTables } from "./tables/backups.js";
import type { ConsoleTables } from "./tables/console.js";
import type { CoreTables } from "./tables/core.js";
import type { FtpTables } from "./tables/ftp-mariadb.js";
import type { IntegrationTables } from "./tables/integrations.js";
import type { JobTables } from "./tables/jobs.js";
import type { LoginTables } from "./tables/logins.js";
import type { MachineTables } from "./tables/machine.js";
import type { MailDnsTables } from "./tables/mail-dns.js";
import type { OperationTables } from "./tables/operations.js";
import type { SiteTables } from "./tables/sites.js";

export interface Tables
  extends CoreTables,
    JobTables,
    OperationTables,
    ConsoleTables,
    SiteTables,
    LoginTables,
    MailDnsTables,
    FtpTables,
    BackupTables,
    IntegrationTables,
    MachineTables {}

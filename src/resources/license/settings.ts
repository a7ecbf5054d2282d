import type { ValuesOf } from "../../support/read-settings.js";
import { integer, type Setting } from "../../support/setting-types.js";

const quota = (what: string): Setting<number> =>
  integer(`the most ${what} on the server; -1 is unlimited`, { min: -1, max: 1_000_000_000, fallback: -1 });

export const quotaSettings = {
  maxAccounts: quota("accounts"),
  maxDomains: quota("domains"),
  maxSubdomains: quota("subdomains"),
  maxEmailAccounts: quota("mailboxes"),
  maxDatabases: quota("databases"),
  maxFtpAccounts: quota("FTP logins"),
};

export type QuotaSettings = ValuesOf<typeof quotaSettings>;

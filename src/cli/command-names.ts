import type { DescMethod, DescService } from "@bufbuild/protobuf";

/** What a service's RPCs call their resource, where that is not the service's own name. */
const NOUNS: Readonly<Record<string, string>> = { Email: "Mailbox(es)?|Email", Ftp: "FtpAccounts?" };

/** The RPCs for which the rule below would not give what people type. */
const EXCEPTIONS: Readonly<Record<string, string>> = {
  GetHealth: "health",
  ListRequestLogs: "logs",
  GetAnalytics: "analytics",
  ListAuditEvents: "audit-log",
  ListUnusedScopes: "key unused-scopes",
  GetCurrentKey: "key me",
  RevokeCurrentKey: "key revoke-me",
  GetRateLimit: "key rate-limit",
  GetScopes: "key scopes",
  ListAccountDomains: "account domains",
  ListAccountMailboxes: "account emails",
  IssueSignOnLink: "account sso-login",
  GetDiskUsage: "account disk-usage",
  GetAccessLog: "domain access-log",
  GetErrorLog: "domain error-log",
  GetAccountStats: "account stats",
  GetAccountQuota: "account quota",
  GetOwnQuota: "account own-quota",
  RevealBackupKey: "backup reveal-key",
  UploadBackup: "backup upload",
  ImportBackup: "backup import",
  GetBackupImport: "backup get-import",
  GetOpenApi: "discovery get-openapi",
  GetServerStatus: "server status",
  GetServerMetrics: "server metrics",
  ListServices: "service status",
  StartService: "service start",
  StopService: "service stop",
  RestartService: "service restart",
};

const kebab = (name: string): string => name.replace(/(?<=.)[A-Z]/g, "-$&").toLowerCase();

export const groupOf = ({ name }: DescService): string => kebab(name.replace(/Service$/, ""));

/** DomainService's SuspendDomain is "domain suspend". */
export function wordsOf({ name, parent }: DescMethod): string[] {
  const service = parent.name.replace(/Service$/, "");
  const noun = new RegExp(`(?<=.)(${NOUNS[service] ?? `${service}s?`})(?![a-z])`);
  return EXCEPTIONS[name]?.split(" ") ?? [groupOf(parent), kebab(name.replace(noun, ""))];
}

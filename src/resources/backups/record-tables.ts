import type { Tables } from "../../core/db/tables.js";
import type { AccountRow } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Resource, ResourceTable, Row } from "../../core/tenancy/resource.js";
import { cronJobs } from "../cron-jobs/store.js";
import { databases, mysqlUsers } from "../databases/store.js";
import { checkPlace } from "../dns/rules.js";
import { dnsRecords } from "../dns/store.js";
import type { DomainRow } from "../domains/store.js";
import { assertDeliverable } from "../email/rules.js";
import { forwarders, mailboxes } from "../email/store.js";
import { loginName } from "../ftp/rules.js";
import { ftpAccounts } from "../ftp/store.js";
import { phpOverrides } from "../php/store.js";
import type { assertFeature, assertRoom } from "../plans/limits.js";
import { redirects } from "../redirects/store.js";
import { claimSubdomainName } from "../subdomains/rules.js";
import { subdomains } from "../subdomains/store.js";

export type SavedRow = Record<string, unknown> & { readonly id: string };

export interface Site {
  readonly change: Change;
  readonly owner: AccountRow;
  readonly domain: DomainRow;
}

interface Rules<R, Column> {
  /** The plan's limit on these rows, and its switch for them. */
  readonly limit?: Parameters<typeof assertRoom>[2];
  readonly feature?: Parameters<typeof assertFeature>[2];
  /** Refuses a row that can no longer be made, as when its name has become another tenant's. */
  check?(site: Site, row: R): Promise<unknown>;
  /** For rows that the server keeps itself. */
  skips?(row: R): boolean;
  /**
   * For rows that stand for data which the archive lacks. They are known by this column, and a restore
   * never deletes one.
   */
  readonly holdsDataAs?: Column;
  /** Rows whose parent is not in the archive are left alone, as that parent is. */
  readonly parent?: Column;
  /** A row that still exists is changed in place, less these columns. Without this, it is replaced. */
  readonly updatesAllBut?: readonly Column[];
}

export type RecordTable = Rules<SavedRow, string> & { readonly resource: Resource };

function table<T extends ResourceTable, C extends object>(
  resource: Resource<T, C>,
  rules: Rules<Row<T, C>, keyof Tables[T]> = {},
): RecordTable {
  return { resource, ...rules } as unknown as RecordTable;
}

/**
 * The tables that hang off a domain and go into its backups, parents first. A column whose name ends in
 * `_id` follows its parent, and one that ends in `_sealed` stays encrypted.
 */
export const RECORD_TABLES: readonly RecordTable[] = [
  table(subdomains, {
    limit: "max_subdomains",
    check: ({ change, domain }, row) => claimSubdomainName(change, domain, row.subdomain_name),
  }),
  table(phpOverrides),
  table(redirects),
  table(cronJobs, { limit: "max_cron_jobs", feature: "cron_jobs_enabled", updatesAllBut: [] }),
  table(dnsRecords, {
    skips: ({ type }) => type === "SOA",
    check: ({ change, domain }, row) => checkPlace(change, domain, row),
  }),
  // A password may have been changed because it leaked, so a mailbox or FTP login keeps its present one.
  table(mailboxes, { limit: "max_email_accounts", holdsDataAs: "email", updatesAllBut: ["password_hash"] }),
  table(forwarders, { check: ({ change }, row) => assertDeliverable(change, row) }),
  table(ftpAccounts, {
    limit: "max_ftp_accounts",
    feature: "ftp_access_enabled",
    updatesAllBut: ["password_hash"],
    check: ({ change, owner }, row) => loginName(change, owner, row.ftp_username),
  }),
  table(databases, {
    limit: "max_databases",
    feature: "mysql_access_enabled",
    holdsDataAs: "database_name",
    updatesAllBut: [],
  }),
  // A database user gets its old password back, since the restored files name it.
  table(mysqlUsers, { feature: "mysql_access_enabled", parent: "database_id", updatesAllBut: [] }),
];

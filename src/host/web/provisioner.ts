import { sql } from "kysely";
import type { ChangeEvent } from "../../core/tenancy/change.js";
import { limitInForce, type PhpLimits } from "../../resources/php/limits.js";
import type { PlanRow } from "../../resources/plans/store.js";
import { messageOf } from "../../support/errors.js";
import type { Affected, Pass, Provisioner } from "../back-end/back-end.js";
import { alters, isSuspension } from "../back-end/changes.js";
import type { Failures } from "../wire/calls.js";
import { screened } from "../wire/calls.js";
import { type Certificate, type Redirect, redirect, type Site, SYNC_SITES, site } from "./contract.js";
import { byDomain, readRows } from "./rows.js";

const MAX_NAME_LENGTH = 253;
const PLAN_FIELDS = [
  "php_memory_limit_mb",
  "php_max_execution_time",
  "php_upload_max_filesize_mb",
  "php_post_max_size_mb",
];

const phpOf = (version: string, own: PhpLimits | undefined, plan: PlanRow | undefined): Site["php"] => ({
  version,
  memory_limit: limitInForce("memory_limit", own, plan),
  max_execution_time: limitInForce("max_execution_time", own, plan),
  upload_max_filesize: limitInForce("upload_max_filesize", own, plan),
  post_max_size: limitInForce("post_max_size", own, plan),
});

const covers = (names: readonly string[], name: string): boolean =>
  names.includes(name) || names.includes(name.replace(/^[^.]+/, "*"));

async function apply({ db, vault, agent }: Pass): Promise<Failures> {
  const rows = await readRows(db);
  const [subdomainsOf, redirectsOf] = [byDomain(rows.subdomains), byDomain(rows.redirects)];
  const [overridesOf, certificatesOf] = [byDomain(rows.overrides), byDomain(rows.certificates)];
  const plans = new Map(rows.plans.map((plan) => [plan.id, plan]));
  const failures: Failures = {};

  const sites = rows.domains.flatMap((domain): Site[] => {
    const { username, domain_name: name } = domain;
    const [certificate] = certificatesOf(domain.id);
    // A visitor is not sent to where a browser would warn.
    const forced = (...names: string[]): string[] =>
      domain.force_https && domain.ssl_enabled
        ? names.filter((each) => covers(certificate?.names ?? [], each))
        : [];
    const www = !name.startsWith("www.") && `www.${name}`.length <= MAX_NAME_LENGTH;
    const siteOf = (row: { id: string; document_root: string; php_version: string }) => ({
      id: row.id,
      account: { id: domain.user_id, username },
      documentRoot: row.document_root.slice(`/home/${username}/`.length),
      suspended: domain.status !== "active" || domain.account_status !== "active",
      php: phpOf(row.php_version, overridesOf(domain.id)[0], plans.get(domain.plan_id ?? "")),
    });
    const redirects = redirectsOf(domain.id).map(
      (row): Redirect => ({
        id: row.id,
        path: decodeURIComponent(row.source_path),
        destination: row.destination_url,
        status: row.redirect_type,
      }),
    );
    return [
      {
        ...siteOf(domain),
        name,
        www,
        httpsNames: www ? forced(name, `www.${name}`) : forced(name),
        redirects: screened(redirects, redirect, "redirect", failures),
        certificateId: certificate?.id,
      },
      ...subdomainsOf(domain.id).map((row) => ({
        ...siteOf(row),
        name: row.full_name,
        www: false,
        httpsNames: forced(row.full_name),
        redirects: [],
        certificateId:
          row.ssl_enabled && covers(certificate?.names ?? [], row.full_name) ? certificate?.id : undefined,
      })),
    ];
  });

  const certificates = rows.certificates.flatMap(({ id, full_chain, private_key_sealed }): Certificate[] => {
    try {
      return [{ id, chain: full_chain, key: vault.open(private_key_sealed, { table: "certificates", id }) }];
    } catch (error) {
      failures[id] = `Its key cannot be decrypted: ${messageOf(error)}`;
      return [];
    }
  });
  const sound = screened(sites, site, "site", failures);
  for (const { id, redirects } of sites.filter((each) => failures[each.id]))
    for (const each of redirects) failures[each.id] = failures[id] as string;
  for (const { domain_id, database_name } of rows.lostDatabases)
    failures[domain_id] ??= `A restore could not bring back its database ${database_name}`;
  return { ...(await agent.call(SYNC_SITES, { sites: sound, certificates })), ...failures };
}

const ofDomain = (id: unknown): Affected => ({
  domains: { id: id as string },
  subdomains: { domain_id: id as string },
});

function affected(event: ChangeEvent): Affected | undefined {
  const { subject, row, ownerId } = event;
  if (isSuspension(event, "account") || alters(event, "account", "plan_id"))
    return { domains: { user_id: ownerId }, subdomains: { user_id: ownerId } };
  if (isSuspension(event, "domain") || alters(event, "domain", "force_https"))
    return { subdomains: { domain_id: row.id as string } };
  const touchesLoss =
    subject.noun === "database" && [row, event.before].some((each) => String(each?.restore_losses ?? ""));
  if (touchesLoss) return { domains: { id: row.domain_id as string } };
  if (subject.noun === "php_override") return ofDomain(row.domain_id);
  if (!alters(event, "plan", ...PLAN_FIELDS)) return undefined;
  const onPlan = sql<boolean>`user_id in (select id from accounts where plan_id = ${row.id})`;
  return { domains: onPlan, subdomains: onPlan };
}

export const provisioner: Provisioner = {
  tables: ["domains", "subdomains", "redirects", "certificates"],
  affected,
  apply,
};

import { sql } from "kysely";
import type { Environment } from "../../../gen/records.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Condition } from "../../core/tenancy/resource.js";
import type { Tenancy } from "../../core/tenancy/tenant.js";
import { DAY } from "../../support/time.js";
import { type DomainRow, domains } from "../domains/store.js";
import { accountsLacking } from "../plans/limits.js";
import type { Authority } from "./authority.js";
import { lockIfPresent, PAUSE_AFTER_FAILURE, type PlaceOrder } from "./ordering.js";
import { revisedSchedule } from "./schedule.js";
import { type CertificateRow, certificates, scheduleRenewal } from "./store.js";

/** A domain that has failed for this long has moved elsewhere. */
const GIVE_UP_AFTER = 30 * DAY;

/** Spreads out a backlog, which the authority's rate limits would refuse. */
const RENEWALS_PER_TURN = 10;
const ADVICE_PER_TURN = 100;

/** The certificates that are renewed with no call, given an ACME directory. */
export const isRenewable = (now: Date): Condition => sql`
  source = 'acme' and expires_at > ${new Date(now.getTime() - GIVE_UP_AFTER)}
  and certificates.user_id not in ${accountsLacking("ssl_enabled")}`;

/** Runs `work` for certificates that meet the condition, and still do once their domain is locked. */
async function sweep(
  { tenancy, signal }: { tenancy: Tenancy; signal: AbortSignal },
  { environment, most }: { environment: Environment; most: number },
  condition: (now: Date) => Condition,
  work: (change: Change, domain: DomainRow, certificate: CertificateRow) => Promise<unknown>,
): Promise<void> {
  const system = await tenancy.forSystem(environment);
  // Unfiltered: only ids are needed, the most urgent first.
  const due = await system.unfiltered
    .selectFrom("certificates")
    .select("domain_id")
    .where("environment", "=", environment)
    .where(condition(system.now))
    .orderBy("expires_at")
    .limit(most)
    .execute();
  for (const { domain_id } of due) {
    signal.throwIfAborted();
    await system.change(async (change) => {
      const domain = await lockIfPresent(change, domain_id);
      const [certificate] = await change.all(
        certificates,
        sql<boolean>`domain_id = ${domain_id} and ${condition(change.now)}`,
      );
      if (domain && certificate) await work(change, domain, certificate);
      return {};
    });
  }
}

/** Turns off ssl_enabled for the domains whose certificates have run out. */
export async function markExpired(tenancy: Tenancy, signal: AbortSignal): Promise<void> {
  const hasLapsed = (now: Date): Condition =>
    sql`expires_at <= ${now} and (select ssl_enabled from domains where id = certificates.domain_id)`;
  for (const environment of ["live", "test"] as const) {
    await sweep(
      { tenancy, signal },
      { environment, most: 1000 },
      hasLapsed,
      async (change, domain, certificate) => {
        await change.update(domains, domain.id, { ssl_enabled: false });
        await change.announce(certificates, "expired", certificate);
      },
    );
  }
}

/** Moves renewals to when the authority wants them, which is sooner for a certificate that it will revoke. */
export async function followAdvice(
  tenancy: Tenancy,
  authority: Authority,
  signal: AbortSignal,
): Promise<void> {
  const system = await tenancy.forSystem("live");
  const { now } = system;
  // Unfiltered, here and below: the times are ours alone, and the certificate itself is unchanged.
  const stale = await system.unfiltered
    .selectFrom("certificates")
    .select(["domain_id", "full_chain"])
    .where("environment", "=", "live")
    .where(sql<boolean>`coalesce(advice_at <= ${now}, true) and expires_at > ${now} and ${isRenewable(now)}`)
    .orderBy(sql`advice_at nulls first`)
    .limit(ADVICE_PER_TURN)
    .execute();
  if (stale.length === 0) return;
  const adviceOn = await authority.advise(
    stale.map(({ full_chain }) => full_chain),
    signal,
  );
  for (const { domain_id, full_chain } of stale) {
    await system.change(async (change) => {
      await lockIfPresent(change, domain_id);
      for (const certificate of await change.all(certificates, { domain_id, full_chain, source: "acme" })) {
        const schedule = revisedSchedule(certificate, adviceOn(full_chain), change.now.getTime());
        await change.unfiltered
          .updateTable("certificates")
          .set(schedule)
          .where("id", "=", certificate.id)
          .execute();
      }
      return {};
    });
  }
}

export function renewDue(tenancy: Tenancy, placeOrder: PlaceOrder, signal: AbortSignal): Promise<void> {
  const isDue = (now: Date): Condition => sql`renews_at <= ${now} and ${isRenewable(now)}`;
  const batch = { environment: "live", most: RENEWALS_PER_TURN } as const;
  return sweep({ tenancy, signal }, batch, isDue, async (change, domain) => {
    // The next try, which success replaces.
    await scheduleRenewal(change, domain.id, change.now.getTime() + PAUSE_AFTER_FAILURE);
    await placeOrder(change, domain, "upkeep");
  });
}

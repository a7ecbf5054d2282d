import { getOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import { HOUR, MINUTE, SECOND } from "../../support/time.js";
import { type DomainRow, domains } from "../domains/store.js";
import type { Advice } from "./acme-advice.js";
import { forgetApplication } from "./acme-store.js";
import type { Application, Verdict } from "./application.js";
import type { Authority, AuthorityParts } from "./authority.js";
import { LONGEST_HOLD } from "./holds.js";
import { requiredNames, wantedNames } from "./names.js";
import { dueTime, firstSchedule } from "./schedule.js";
import {
  type CertificateRow,
  certificates,
  install,
  type OrderRow,
  orders,
  scheduleRenewal,
} from "./store.js";

/** Orders a certificate for a locked domain, unless an order is pending. */
export type PlaceOrder = (change: Change, domain: DomainRow, cause: OrderRow["cause"]) => Promise<void>;

/** The pauses before an order is taken again to an authority that was away. */
const RETRY_PAUSES = [MINUTE, 5 * MINUTE, 15 * MINUTE];

export const PAUSE_AFTER_FAILURE = 6 * HOUR;

/** Lets subdomains that are added in a row share one certificate. */
export const NEW_NAME_DELAY = MINUTE;

/** Holds a domain for background work, if it still exists. */
export async function lockIfPresent(change: Change, id: string): Promise<DomainRow | undefined> {
  // Unfiltered: `lock` would make an error of a domain that was deleted meanwhile.
  const query = change.unfiltered.selectFrom("domains").select("id").where("id", "=", id).forNoKeyUpdate();
  return (await query.executeTakeFirst()) && change.get(domains, id);
}

function applicationOf(order: OrderRow, old: CertificateRow | undefined, now: number): Application {
  const { id, names, required_names: required, cause } = order;
  const current = old && { ...old, isDue: cause === "renew" || now >= dueTime(old) };
  return { id, names, required, isAsked: cause !== "upkeep", current };
}

/** How long an order waits for another try, if it gets one. */
function pauseOf(order: OrderRow, verdict: Verdict, now: number): number | undefined {
  if (verdict.kind === "away") return RETRY_PAUSES[order.outages];
  if (verdict.kind !== "held") return undefined;
  // Upkeep places a new order by itself, which may insist on fewer names.
  const patience = order.cause === "upkeep" ? PAUSE_AFTER_FAILURE : LONGEST_HOLD + HOUR;
  // It looks in hourly, since the operator may have changed the authority.
  return verdict.until <= order.created_at.getTime() + patience
    ? Math.min(verdict.until - now, HOUR)
    : undefined;
}

interface Result {
  readonly verdict: Verdict;
  readonly advice: Advice;
  readonly willRetry: boolean;
}

export function createOrdering(parts: AuthorityParts, authority: Authority): PlaceOrder {
  const { db, clock, jobs, settings, tenancy, vault } = parts;

  async function record(
    change: Change,
    order: OrderRow,
    { verdict, advice, willRetry }: Result,
  ): Promise<unknown> {
    const { id, domain_id } = order;
    const { error } = verdict;
    const domain = await lockIfPresent(change, domain_id);
    // Unfiltered: these are not a tenant's rows.
    if (!willRetry) await forgetApplication(change.unfiltered, id);
    // An upload, or the domain's deletion, has cancelled the order.
    if (!domain || (await change.count(orders, { id, status: "pending" })) === 0) return undefined;
    if (willRetry) {
      const outages = order.outages + Number(verdict.kind === "away");
      return change.update(orders, id, { error, outages }, "delayed");
    }
    if (verdict.kind === "issued") {
      const schedule = firstSchedule(verdict.bundle, advice, change.now.getTime());
      await install(change, vault, domain, { ...verdict.bundle, ...schedule, source: "acme" });
    }
    const [certificate] = await change.all(certificates, { domain_id });
    if (!certificate || (verdict.kind !== "issued" && verdict.kind !== "unchanged"))
      return change.update(orders, id, { status: "failed", error }, "failed");

    const gainedName = (await wantedNames(change, domain)).some((name) => !order.names.includes(name));
    const soon = change.now.getTime() + NEW_NAME_DELAY;
    await scheduleRenewal(change, domain_id, gainedName ? soon : dueTime(certificate));
    const skipped_names = order.names.filter((name) => !certificate.names.includes(name));
    return change.update(orders, id, { status: "completed", skipped_names, error }, "completed");
  }

  const queue = jobs.queue<{ id: string }>("certificate orders", {
    concurrency: 4,
    byAccount: true,
    async run({ id }, { signal }) {
      const system = await tenancy.forSystem("live");
      const [order] = await system.all(orders, { id, status: "pending" });
      if (!order) return void (await forgetApplication(db, id));
      // A site that nginx has yet to load cannot answer a challenge.
      const isNew = clock() - order.created_at.getTime() < MINUTE;
      if (isNew && (await system.count(domains, { id: order.domain_id, provisioning: "pending" })) > 0)
        return { retryIn: SECOND };
      const [old] = await system.all(certificates, { domain_id: order.domain_id, source: "acme" });
      const { role } = await getOwner(system, order.user_id);
      const withheld = role === "ROOT" || role === "ADMIN" ? undefined : settings.acmeApiName;
      const verdict = await authority.apply({ ...applicationOf(order, old, clock()), withheld }, signal);
      const chains = verdict.kind === "issued" ? [verdict.bundle.full_chain] : [];
      const advice = (await authority.advise(chains, signal))(chains[0] ?? "");
      const retryIn = pauseOf(order, verdict, clock());
      const result = { verdict, advice, willRetry: retryIn !== undefined };
      await system.change((change) => record(change, order, result).then(() => ({})));
      return retryIn === undefined ? undefined : { retryIn };
    },
  });

  return async (change, domain, cause) => {
    const { id: domain_id, user_id } = domain;
    const [latest] = await change.all(orders, { domain_id });
    if (latest?.status === "pending") return;
    // Unfiltered and unannounced: the finished order only makes way for this one.
    await change.unfiltered.deleteFrom("certificate_orders").where("domain_id", "=", domain_id).execute();
    const names = await wantedNames(change, domain);
    const [renewing] = cause === "upkeep" ? await change.all(certificates, { domain_id }) : [];
    const required_names = requiredNames(names, renewing, change.now);
    const values = { user_id, domain_id, names, required_names, cause, created_at: change.now };
    await queue.add(change, { id: (await change.insert(orders, values)).id });
  };
}

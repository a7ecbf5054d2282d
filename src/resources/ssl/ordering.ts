import type { Jobs } from "../../core/jobs/jobs.js";
import type { Vault } from "../../core/secrets/vault.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Tenancy } from "../../core/tenancy/tenant.js";
import { HOUR, MINUTE } from "../../support/time.js";
import { type DomainRow, domains } from "../domains/store.js";
import type { Authority, Verdict } from "./authority.js";
import type { Bundle } from "./bundle.js";
import { pointInLife, requiredNames, wantedNames } from "./names.js";
import { type CertificateRow, install, type OrderRow, orders } from "./store.js";

/** Orders a certificate for a locked domain, unless an order is pending. `renewing` marks an unattended one. */
export type PlaceOrder = (change: Change, domain: DomainRow, renewing?: CertificateRow) => Promise<void>;

/** The pauses before an order is taken again to an authority that was away. */
const RETRY_PAUSES = [MINUTE, 5 * MINUTE, 15 * MINUTE];
const LONGEST_ERROR = 2000;

/** Lets subdomains that are added in a row share one certificate. */
export const NEW_NAME_DELAY = MINUTE;

/** Holds a domain for background work, if it still exists. */
export async function lockIfPresent(change: Change, id: string): Promise<DomainRow | undefined> {
  // Unfiltered: `lock` would make an error of a domain that was deleted meanwhile.
  const query = change.unfiltered.selectFrom("domains").select("id").where("id", "=", id).forNoKeyUpdate();
  return (await query.executeTakeFirst()) && change.get(domains, id);
}

async function renewalTime(
  change: Change,
  domain: DomainRow,
  order: OrderRow,
  bundle: Bundle,
): Promise<Date> {
  const now = change.now.getTime();
  const gainedName = (await wantedNames(change, domain)).some((name) => !order.names.includes(name));
  // Never at once, or a wrong clock would order certificates without end.
  return new Date(gainedName ? now + NEW_NAME_DELAY : Math.max(pointInLife(bundle, 2 / 3), now + HOUR));
}

export function createOrdering(
  parts: { jobs: Jobs; tenancy: Tenancy; vault: Vault },
  authority: Authority,
): PlaceOrder {
  const { jobs, tenancy, vault } = parts;

  async function record(
    change: Change,
    order: OrderRow,
    verdict: Verdict,
    willRetry: boolean,
  ): Promise<void> {
    const domain = await lockIfPresent(change, order.domain_id);
    // An upload, or the domain's deletion, has cancelled the order.
    if (!domain || (await change.count(orders, { id: order.id, status: "pending" })) === 0) return;
    const { bundle } = verdict;
    const error = verdict.error
      .replace(/\p{Cc}/gu, " ")
      .slice(0, LONGEST_ERROR)
      .toWellFormed();
    if (willRetry) return void (await change.update(orders, order.id, { error }, "delayed"));

    // Unfiltered: challenges are not a tenant's rows.
    await change.unfiltered.deleteFrom("acme_challenges").where("order_id", "=", order.id).execute();
    if (!bundle) return void (await change.update(orders, order.id, { status: "failed", error }, "failed"));
    const renews_at = await renewalTime(change, domain, order, bundle);
    await install(change, vault, domain, { ...bundle, source: "acme", renews_at });
    const skipped_names = order.names.filter((name) => !bundle.names.includes(name));
    await change.update(orders, order.id, { status: "completed", skipped_names, error }, "completed");
  }

  const queue = jobs.queue<{ id: string }>("certificate orders", {
    concurrency: 4,
    async run({ id }, { number, signal }) {
      const system = await tenancy.forSystem("live");
      const [order] = await system.all(orders, { id, status: "pending" });
      if (!order) return undefined;
      const verdict = await authority(order, signal);
      const retryIn = !verdict.bundle && verdict.mayPassLater ? RETRY_PAUSES[number - 1] : undefined;
      await system.change((change) => record(change, order, verdict, retryIn !== undefined).then(() => ({})));
      return retryIn === undefined ? undefined : { retryIn };
    },
  });

  return async (change, domain, renewing) => {
    const { id: domain_id, user_id } = domain;
    const [latest] = await change.all(orders, { domain_id });
    if (latest?.status === "pending") return;
    // Unfiltered and unannounced: the finished order only makes way for this one.
    await change.unfiltered.deleteFrom("certificate_orders").where("domain_id", "=", domain_id).execute();
    const names = await wantedNames(change, domain);
    const required_names = requiredNames(names, renewing, change.now);
    const { id } = await change.insert(orders, { user_id, domain_id, names, required_names });
    await queue.add(change, { id });
  };
}

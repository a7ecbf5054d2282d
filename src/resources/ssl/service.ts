import { sql } from "kysely";
import type { DomainSsl } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import { getOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { MINUTE } from "../../support/time.js";
import { type DomainRow, domains } from "../domains/store.js";
import { assertFeature } from "../plans/limits.js";
import { subdomains } from "../subdomains/store.js";
import { type ApiPort, keepApiCertificate } from "./api-certificate.js";
import { type AuthorityParts, createAuthority } from "./authority.js";
import { readBundle } from "./bundle.js";
import { wantedNames } from "./names.js";
import { createOrdering, NEW_NAME_DELAY, type PlaceOrder } from "./ordering.js";
import { startResponder } from "./responder.js";
import { certificates, install, orders, scheduleRenewal } from "./store.js";
import { followAdvice, isRenewable, markExpired, renewDue } from "./upkeep.js";

interface SslParts extends AuthorityParts {
  readonly apiPort: ApiPort;
}

async function startAcme(parts: SslParts, directory: string): Promise<PlaceOrder> {
  const { jobs, tenancy, settings } = parts;
  const authority = await createAuthority(parts, directory);
  const placeOrder = createOrdering(parts, authority);
  await startResponder(parts);
  jobs.recur("Renewing certificates", MINUTE, (signal) => renewDue(tenancy, placeOrder, signal));
  jobs.recur("Asking when to renew certificates", MINUTE, (signal) =>
    followAdvice(tenancy, authority, signal),
  );
  if (settings.acmeApiName)
    await keepApiCertificate(parts, authority, { name: settings.acmeApiName, directory });
  return placeOrder;
}

export async function lockForSsl(change: Change, domainId: string): Promise<DomainRow> {
  const domain = await change.lock(domains, domainId);
  await assertFeature(change, await getOwner(change, domain.user_id), "ssl_enabled");
  return domain;
}

export async function sslService(parts: SslParts): Promise<Handlers<"SslService">> {
  const { events, jobs, settings, tenancy, vault } = parts;
  const placeOrder = settings.acmeDirectory ? await startAcme(parts, settings.acmeDirectory) : undefined;

  jobs.recur("Marking expired certificates", MINUTE, (signal) => markExpired(tenancy, signal));
  events.on(domains, "deleted", async ({ row }, change) => {
    await change.deleteAll(orders, { domain_id: row.id });
    await change.deleteAll(certificates, { domain_id: row.id });
  });
  for (const verb of ["created", "updated"]) {
    events.on(subdomains, verb, async ({ row, before }, change) => {
      if (row.ssl_enabled && !before?.ssl_enabled)
        await scheduleRenewal(change, row.domain_id, change.now.getTime() + NEW_NAME_DELAY);
    });
  }

  function orderingFor({ caller }: Reader): PlaceOrder {
    if (caller.environment === "test") {
      throw new ApiError(
        "CONFLICT",
        "A test key never reaches a certificate authority; upload a certificate",
      );
    }
    if (placeOrder) return placeOrder;
    throw new ApiError(
      "CONFLICT",
      "No certificate authority is configured: upload a certificate, or ask the operator to set --acme-directory",
    );
  }

  events.on(domains, "certificate_requested", async ({ row }, change) => {
    try {
      await orderingFor(change)(change, await lockForSsl(change, row.id), "issue");
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      change.warn(`No certificate was ordered. ${error.details}`);
    }
  });

  async function describe(
    reader: Reader,
    { id: domain_id, user_id, domain_name }: DomainRow,
  ): Promise<DomainSsl> {
    // The order first: if it reads as completed, its certificate is there to be read.
    const [order] = await reader.all(orders, { domain_id });
    const [certificate] = await reader.all(certificates, { domain_id });
    if (!certificate) {
      return {
        domain_id,
        user_id,
        domain_name,
        order,
        names: [],
        has_ssl: false,
        status: "none",
        auto_renew: false,
      };
    }
    const has_ssl = certificate.expires_at > reader.now;
    const renewable = sql<boolean>`id = ${certificate.id} and ${isRenewable(reader.now)}`;
    const auto_renew = placeOrder !== undefined && (await reader.count(certificates, renewable)) > 0;
    const renews_at = (auto_renew && certificate.renews_at) || undefined;
    const { private_key_sealed: _, ...shown } = certificate;
    return { ...shown, order, has_ssl, status: has_ssl ? "active" : "expired", auto_renew, renews_at };
  }

  return {
    getCertificate: async ({ domain_id }, tenant) => describe(tenant, await tenant.get(domains, domain_id)),

    issueCertificate: ({ domain_id }, tenant) =>
      tenant.change(async (change) => {
        const domain = await lockForSsl(change, domain_id);
        const place = orderingFor(change);
        const { has_ssl, source, names } = await describe(change, domain);
        // All accounts share the authority's rate limits, so a repeated call must not use them up.
        const isCovered =
          has_ssl &&
          source === "acme" &&
          (await wantedNames(change, domain)).every((name) => names.includes(name));
        if (!isCovered) await place(change, domain, "issue");
        return describe(change, domain);
      }),

    renewCertificate: ({ domain_id }, tenant) =>
      tenant.change(async (change) => {
        const domain = await lockForSsl(change, domain_id);
        const place = orderingFor(change);
        if ((await change.count(certificates, { domain_id, source: "acme" })) === 0) {
          throw new ApiError("CONFLICT", `${domain.domain_name} has no ACME certificate to renew; issue one`);
        }
        await place(change, domain, "renew");
        return describe(change, domain);
      }),

    uploadCertificate: ({ domain_id, ...texts }, tenant) =>
      tenant.change(async (change) => {
        const domain = await lockForSsl(change, domain_id);
        const bundle = await readBundle(texts, domain.domain_name, change.now);
        await change.deleteAll(orders, { domain_id });
        await install(change, vault, domain, { ...bundle, source: "upload", renews_at: null });
        return describe(change, domain);
      }),
  };
}

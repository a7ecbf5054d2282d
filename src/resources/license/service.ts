import { flagOf, type Settings } from "../../app/settings.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { pageOf } from "../../core/tenancy/paging.js";
import { VERSION } from "../../support/version.js";
import { FEATURES, isConfigured } from "./features.js";
import { countOnServer, enforceQuotas, QUOTAS } from "./quotas.js";

const LICENSE = "MIT";

export function licenseService(parts: { events: Events; settings: Settings }): Handlers<"LicenseService"> {
  const { events, settings } = parts;
  enforceQuotas(events, settings);

  return {
    getLicenseStatus: () => ({ status: "active", valid: true, license: LICENSE, version: VERSION }),

    getLicensePlan: () => ({ name: "Open source", slug: "open-source", license: LICENSE }),

    listLicenseFeatures(request, { caller }) {
      const rows = FEATURES.map((feature) => ({
        ...feature,
        enabled: caller.environment === "live" && isConfigured(feature, settings),
        setting: flagOf(feature.setting),
      }));
      return pageOf(rows, request);
    },

    async listLicenseQuotas(request, tenant) {
      const rows = QUOTAS.map(async ({ resource, setting }) => ({
        name: resource.table,
        limit: settings[setting],
        used: await countOnServer(tenant, resource),
        setting: flagOf(setting),
      }));
      return pageOf(await Promise.all(rows), request);
    },
  };
}

import type { Core, Feature } from "../../core/module.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { pageOf } from "../../core/tenancy/paging.js";
import { flagOf } from "../../support/read-settings.js";
import { VERSION } from "../../support/version.js";
import { countOnServer, enforceQuotas, QUOTAS } from "./quotas.js";
import type { QuotaSettings } from "./settings.js";

const LICENSE = "MIT";

/** Why this machine cannot give a feature that is configured, by the feature's name. */
export type Obstacles = () => Promise<Readonly<Record<string, string | undefined>>>;

function isConfigured({ setting, entry }: Feature, settings: Readonly<Record<string, unknown>>): boolean {
  const value = settings[setting];
  if (!Array.isArray(value)) return Boolean(value);
  return entry === undefined ? value.length > 0 : value.includes(entry);
}

export function licenseService(
  parts: Core & { settings: QuotaSettings; obstacles?: Obstacles },
): Handlers<"LicenseService"> {
  const { events, settings } = parts;
  const features = parts.modules.flatMap((module) => module.features ?? []);
  enforceQuotas(events, settings);

  return {
    getLicenseStatus: () => ({ status: "active", valid: true, license: LICENSE, version: VERSION }),

    getLicensePlan: () => ({ name: "Open source", slug: "open-source", license: LICENSE }),

    async listLicenseFeatures(request, { caller }) {
      const isLive = caller.environment === "live";
      const obstacles = isLive ? await parts.obstacles?.() : undefined;
      const rows = features.map((feature) => {
        const isOn = isLive && isConfigured(feature, settings);
        const obstacle = isOn ? obstacles?.[feature.name] : undefined;
        return { ...feature, enabled: isOn && !obstacle, obstacle, setting: flagOf(feature.setting) };
      });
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

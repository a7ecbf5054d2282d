import { integer } from "../../support/setting-types.js";

export const metricsSettings = {
  metricsPort: integer("the loopback port for Prometheus's /metrics; 0 for none", {
    min: 0,
    max: 65535,
    fallback: 0,
  }),
};
